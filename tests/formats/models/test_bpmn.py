"""Diagrams, and BIMP's parameters inside them."""

import pytest
from scipy import stats

import langsim
from langsim import Diagnostic
from tests.formats.models.behaviour import chances, cycle_minutes, process, seconds, unordered
from tests.formats.models.documents import bimp, diagram, event, flow, scope, timer

BY_R = "<resourceIds><resourceId>r</resourceId></resourceIds>"
TASK_TYPES = ("user", "service", "script", "manual", "send", "receive", "businessRule")


def sub(paths, tag="subProcess", **elements):
    return f'<{tag} id="sub" name="sub">{scope(paths, **elements)}</{tag}>'


def link(side, name):
    return event(f"intermediate{side}Event", name, "link").replace(
        "<linkEventDefinition", '<linkEventDefinition name="L"'
    )


def repeated(marker):
    return diagram("start a end", a=f'<task id="a" name="a">{marker}</task>')


@pytest.mark.parametrize(
    "document, tree",
    [
        *((diagram("start a end", a=f'<{t}Task id="a" name="x"/>'), "x") for t in TASK_TYPES),
        (diagram("start a end", a='<callActivity id="a" name="two&#10;lines"/>'), '"two lines"'),
        (diagram("start xor a end; xor b end2"), "xor { a; b }"),
        (diagram("start a b end; a c end2"), "seq { a; par { b; c } }"),
        (diagram("start or a or2 c end; or b or2"), "seq { or { a; b }; c }"),
        (diagram("start a xor end; xor b a"), "loop { do a; redo b }"),
        (diagram("a b"), "seq { a; b }"),
        (
            diagram("start sub c end", sub=sub("start2 and a end2; and b end3")),
            "seq { par { a; b }; c }",
        ),
        (diagram("start sub end", sub='<subProcess id="sub" name="folded"/>'), "folded"),
        (
            diagram(
                "start a end",
                f'<process id="other">{scope("start2 x y end2")}</process>',
                a='<callActivity id="a" calledElement="other"/>',
            ),
            "seq { x; y }",
        ),
        (
            diagram(
                "start a out; back b end", out=link("Throw", "out"), back=link("Catch", "back")
            ),
            "seq { a; b }",
        ),
        (
            repeated(
                "<multiInstanceLoopCharacteristics><loopCardinality>2</loopCardinality></multiInstanceLoopCharacteristics>"
            ),
            "par { a; a }",
        ),
    ],
)
def test_nested_blocks_become_a_tree(document, tree, read):
    assert read(document, "bpmn").flow == process(f"flow {tree}").flow
    assert read.said == ""


def test_a_timer_takes_time_and_leaves_no_event(read):
    model = read(diagram("start a t b end", t=timer("t", "P1DT1H30M")), "bpmn")
    assert langsim.simulate(model, 1).traces == [["a", "b"]]
    assert cycle_minutes(model) == [25.5 * 60]


def test_the_first_timer_after_an_event_based_gateway_wins(read):
    timers = {"t1": timer("t1", "PT2H"), "t2": timer("t2", "PT5M")}
    model = read(diagram("start race t1 a end; race t2 b end", **timers), "bpmn")
    assert langsim.simulate(model, 20).activities == ["b"]
    assert cycle_minutes(model) == [5]


def test_an_error_leaves_its_sub_process_by_the_boundary_event(read):
    inner = sub("start2 xor a end2; xor b oops", oops=event("endEvent", "oops", "error"))
    caught = event("boundaryEvent", "caught", "error", more='attachedToRef="sub"')
    model = read(diagram("start sub c end; caught d end3", sub=inner, caught=caught), "bpmn")
    assert chances(model) == {"a c": 0.5, "b d": 0.5}


def test_a_terminating_end_withdraws_the_other_tokens(read):
    stop = event("endEvent", "stop", "terminate")
    paths = "start and a stop; and t b end"
    model = read(diagram(paths, stop=stop, t=timer("t", "PT1H")), "bpmn")
    log = langsim.simulate(model, 20)
    assert (log.activities, log.stuck) == (["a"], 0)
    assert "already running" in read.said


def test_an_inclusive_gateway_takes_its_default_when_no_coin_falls(read):
    gateway = '<inclusiveGateway id="or" default="or_c"/>'
    document = diagram("start or a or2 end; or b or2; or c or2", **{"or": gateway})
    assert unordered(chances(read(document, "bpmn"))) == dict.fromkeys(["a", "b", "a b", "c"], 0.25)


@pytest.mark.parametrize(
    "document, said",
    [
        (
            diagram(
                "start a end; late b end",
                late=event("boundaryEvent", "late", "timer", more='attachedToRef="a"'),
            ),
            'left out the boundary events: "late"\n'
            'left out what no flow from the start reaches: "b"',
        ),
        (
            diagram("start xor a end; xor b end", xor_a=flow("xor", "a", "${x > 1}")),
            "left out the conditions",
        ),
        (
            diagram("start m end", m=event("intermediateCatchEvent", "m", "message")),
            'no time passes at the events: "m"',
        ),
        (
            diagram("start race t a end; race m b end", t=timer("t", "PT1H"), m=timer("m")),
            "chance picks",
        ),
        (diagram("start a end; start2 b end"), "at even odds"),
        (repeated("<standardLoopCharacteristics/>"), 'repeat at even odds: "a"'),
        (repeated("<multiInstanceLoopCharacteristics/>"), "run once"),
        (diagram("start a end", "<relationship><BPSimData/></relationship>"), "BPSim"),
        (diagram("start a end", bimp(gone=1)), 'what the diagram does not have: "gone"'),
    ],
)
def test_what_cannot_be_followed_is_named(document, said, read):
    read(document, "bpmn")
    assert said in read.said


def test_one_pool_is_read_and_the_others_are_named(read):
    pools = '<participant name="Shop" processRef="main"/><participant name="Buyer" processRef="o"/>'
    rest = f'<process id="o">{scope("start2 x end2")}</process>'
    document = diagram(
        "start a b end", f"{rest}<collaboration>{pools}<messageFlow/></collaboration>"
    )
    assert read(document, "bpmn").labels == ["a", "b"]
    assert '"Buyer"' in read.said and "1 message flow" in read.said
    assert read(document, "bpmn", name="Buyer").labels == ["x"]
    with pytest.raises(Diagnostic, match="did you mean `Buyer`"):
        read(document, "bpmn", name="Buyers")


def work(distribution, inner="", more=""):
    time = f"<durationDistribution {distribution}><timeUnit>hours</timeUnit></durationDistribution>"
    return f'<elements><element elementId="a" {more}>{time}{inner}</element></elements>'


@pytest.mark.parametrize(
    "distribution, law",
    [
        ('type="EXPONENTIAL" mean="NaN" arg1="60" arg2="0"', stats.expon(scale=60)),
        ('type="NORMAL" mean="60" arg1="5"', stats.norm(60, 5)),
        ('type="UNIFORM" mean="999" arg1="10" arg2="30"', stats.uniform(10, 20)),
        ('type="GAMMA" mean="60" arg1="900"', stats.gamma(4, scale=15)),
        ('type="LOGNORMAL" mean="113.315" arg1="3646.96"', stats.lognorm(0.5, scale=100)),
        ('type="TRIANGULAR" mean="20" arg1="10" arg2="50"', stats.triang(0.25, 10, 40)),
    ],
)
def test_bimps_times_are_seconds_whatever_their_unit(distribution, law, read):
    log = langsim.simulate(read(diagram("start a end", bimp(work(distribution))), "bpmn"), 2000)
    assert stats.kstest(seconds(log, "a"), law.cdf).pvalue > 0.001


def test_a_histogram_mixes_the_distributions_of_its_bins(read):
    bins = "".join(
        f'<histogramData probability="{p}">'
        f'<distribution type="UNIFORM" arg1="{low}" arg2="{low + 1}"/></histogramData>'
        for p, low in ((0.25, 0), (0.75, 1))
    )
    inner = work('type="HISTOGRAM"').replace(
        "<timeUnit>", f"<histogramDataBins>{bins}</histogramDataBins><timeUnit>"
    )
    log = langsim.simulate(read(diagram("start a end", bimp(inner)), "bpmn"), 2000)
    assert (
        stats.kstest(seconds(log, "a"), stats.rv_histogram(([1, 3], [0, 1, 2])).cdf).pvalue > 0.001
    )


def test_bimps_parameters_become_clauses(read):
    def table(name, default, days, hours):
        rule = 'fromWeekDay="{}" toWeekDay="{}" fromTime="{}" toTime="{}"'.format(
            *days.split(), *hours.split()
        )
        return (
            f'<timetable id="{name}" default="{default}"><rules><rule {rule}/></rules></timetable>'
        )

    inner = f"""
        <arrivalRateDistribution type="FIXED" mean="600"/>
        <timetables>
          {table("office", "true", "SATURDAY MONDAY", "09:00:00.000+02:00 17:00:00.000+02:00")}
          {table("always", "false", "MONDAY SUNDAY", "00:00:00.000+02:00 23:59:59.999+02:00")}
        </timetables>
        <resources>
          <resource id="r" name="clerk" totalAmount="3" costPerHour="25" timetableId="always"/>
        </resources>
        {work('type="FIXED" mean="90"', BY_R, 'fixedCost="4"')}
    """
    model = read(diagram("start xor a end; xor end", bimp(inner, xor_a=0.7, xor_end=0.3)), "bpmn")
    assert model == langsim.parse("""process Model {
        calendar office { mon, sat, sun 09:00..17:00 }
        zone "+02:00"
        arrive every 10min during office
        pool clerk { size 3; cost 25 per 1h }
        activity a { by clerk; takes 90s; cost 4 }
        flow xor { a weight 0.7; tau weight 0.3 }
    }""")
    assert read.said == ""


@pytest.mark.parametrize(
    "document, cause",
    [
        (diagram("start a end", a_end=flow("a", "nowhere")), '"nowhere", which its process lacks'),
        (diagram("start end a"), "a flow leaves the end event"),
        (diagram("a b a"), "no start event"),
        (diagram("start a end", a='<callActivity id="a" calledElement="main"/>'), "calls itself"),
        (diagram("start a end", bimp(start_a=50)), "at most 1"),
        (diagram("start a end", bimp(work('type="BETA"'))), 'no distribution "BETA"'),
        (diagram("start a end", bimp(work('type="UNIFORM" arg1="5" arg2="1"'))), "minimum above"),
        (
            diagram(
                "start a end",
                bimp(work("", BY_R)),
            ),
            'no resource "r"',
        ),
        (diagram("start a end")[:-45], "cut short"),
    ],
)
def test_a_bad_diagram_gets_its_cause_and_line(document, cause, read):
    with pytest.raises(Diagnostic, match=cause) as caught:
        read(document, "bpmn")
    assert caught.value.span.line > 1
