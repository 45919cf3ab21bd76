"""Input past a limit is refused, and input at a limit works."""

import gzip

import pytest

import langsim
from langsim import Diagnostic
from tests.formats.models.documents import diagram, net, scope, timer, transition


def doubling_tree(levels):
    edge = '<parentsNode sourceId="n{}" targetId="n{}"/>'.format
    nodes = "".join(f'<and id="n{n}"/>{edge(n, n + 1) * 2}' for n in range(levels))
    return (
        f'<ptml><processTree root="n0">{nodes}<automaticTask id="n{levels}"/></processTree></ptml>'
    )


def calling(levels, tasks):
    """A process whose tasks each call the next process."""

    def calls(level):
        return {t: f'<callActivity id="{t}" calledElement="p{level}"/>' for t in tasks.split()}

    paths = f"start {tasks} end"
    rest = (f'<process id="p{n}">{scope(paths, **calls(n + 1))}</process>' for n in range(levels))
    return diagram(paths, "".join(rest), **calls(0))


def guarded(guard):
    return net("p0 a p1", a=transition("a", more=f'guard="{guard}"'))


def fan(count, path):
    return ";".join(path.format(n) for n in range(count))


SHUFFLE = "<>('a','b','c','d','e','f')"
ENTITY = '<!DOCTYPE pnml [<!ENTITY name "a">]>' + net("p0 a p1").replace(">a<", ">&name;<")
PAST = {
    "deep.tree": (lambda: "X(" * 10**5, "90 levels"),
    "deep.nw": (lambda: "(" * 10**5, "90 levels"),
    "wide.nw": (lambda: "(" + "a," * 10**6, "100,000"),
    "orders.tree": (lambda: SHUFFLE.replace("'f'", "'f','g'"), "limit of 6"),
    "shuffles.tree": (lambda: f"X({','.join([SHUFFLE] * 1000)})", "100,000"),
    "doubling.ptml": (lambda: doubling_tree(60), "100,000"),
    "places.slpn": (lambda: "stochastic labelled Petri net\n9999999999", "100,000"),
    "arcs.slpn": (lambda: "stochastic labelled Petri net\n1\n1\n1\nsilent\n1\n1e9", "200,000"),
    "places.pnml": (lambda: net("p0 a", "<place/>" * 100_000), "100,000"),
    "arcs.pnml": (lambda: net("p0 a", "<arc/>" * 200_000), "200,000"),
    "pages.pnml": (lambda: net("p0 a", "<page>" * 300 + "</page>" * 300), "256 levels"),
    "entity.pnml": (lambda: ENTITY, "entities"),
    "guard.pnml": (lambda: guarded("(" * 500), "90 levels"),
    "sum.pnml": (lambda: guarded("x + " * 600 + "x"), "limit of 500"),
    "long_guard.pnml": (lambda: guarded("x + " * 50_000), "100,000 characters"),
    "chains.pnml": (lambda: guarded("1 > (" * 40 + "x" + ") > 1" * 40), "more terms"),
    "deep.bpmn": (lambda: calling(40, "a"), "30 levels"),
    "doubling.bpmn": (lambda: calling(25, "a b"), "5,000"),
    "join.bpmn": (
        lambda: diagram("start and; or b end;" + fan(11, "and a{0} x{0} or; x{0} end2")),
        "limit of 10",
    ),
    "race.bpmn": (
        lambda: diagram(
            "start race;" + fan(101, "race t{} end"),
            **{f"t{n}": timer(f"t{n}", "PT1H") for n in range(101)},
        ),
        "limit of 100",
    ),
}


@pytest.mark.parametrize("name", PAST)
def test_a_file_past_a_limit_is_refused(name, read):
    make, limit = PAST[name]
    with pytest.raises(Diagnostic, match=limit):
        read(make(), name)


def test_a_small_file_cannot_unpack_past_the_limit_of_size(tmp_path):
    (tmp_path / "a.tree.gz").write_bytes(gzip.compress(b" " * 2**20) * 60)
    with pytest.raises(Diagnostic, match="limit of 50 MB"):
        langsim.read(tmp_path / "a.tree.gz")


@pytest.mark.filterwarnings("ignore::langsim.LangsimWarning")
@pytest.mark.parametrize("ending", ["psim", "nw", "ptml", "pnml", "bpmn"])
def test_the_deepest_tree_is_written_and_read_again(ending, read, tmp_path):
    model = read("X('a', ->('b', " * 45 + "'c'" + "))" * 45, "tree")
    langsim.write(model, tmp_path / f"deep.{ending}")
    assert sorted(langsim.read(tmp_path / f"deep.{ending}").labels) == ["a", "b", "c"]
