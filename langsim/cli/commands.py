"""The commands and their arguments."""

from langsim.cli import scripts
from langsim.cli.flags import Parser


def build_parser() -> Parser:
    parser = Parser(prog="langsim")
    commands = parser.add_subparsers()
    run = commands.add_parser("run")
    run.add_argument("file", nargs="?")
    run.add_argument("-e", dest="text")
    run.add_argument("-D", dest="define", action="append", default=[])
    run.add_argument("-i", dest="interactive", action="store_true")
    run.add_argument("--json", action="store_true")
    run.set_defaults(handler=scripts.run)
    check = commands.add_parser("check")
    check.add_argument("files", nargs="+")
    check.add_argument("--json", action="store_true")
    check.set_defaults(handler=scripts.check)
    return parser
