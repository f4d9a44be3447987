"""Write one self-contained HTML page for a run, a noise fit, a comparison or a check."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ptadensity.workflows.report.writing import write_report


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder of results")
    parser.add_argument("--out", type=Path, metavar="FILE", help="the page (default: DIR/report.html)")


def execute(arguments: Namespace) -> int:
    print(f"The report is {write_report(arguments.folder, arguments.out)}")
    return 0
