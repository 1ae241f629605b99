"""`fastscan report`."""

from pathlib import Path

from fastscan.engine.entry import takes
from fastscan.engine.folder import FIGURE_LIST, FIGURES, read_json, write_json
from fastscan.engine.result import load_result
from fastscan.io.text.files import new_files, write_atomically
from fastscan.messages import journal, log
from fastscan.report.page import plots_of, rendered, write_page
from fastscan.tools.options import ReportOptions


@takes(ReportOptions)
def write_report(options: ReportOptions) -> Path:
    """Draw the report of a finished run again, from its folder alone."""
    with journal(quiet=options.quiet, verbose=options.verbose):
        result = load_result(options.folder)
        (page,) = new_files(options.folder, ["report.html"], force=True)
        write_page(result, page)
        figures = page.parent / FIGURES
        for plot in plots_of(result) if options.figures else ():
            (path,) = new_files(figures, [f"{plot.name}.{options.figures}"], force=True)
            write_json(figures / FIGURE_LIST, read_json(figures / FIGURE_LIST) | {path.name: plot.caption})
            write_atomically(path, rendered(plot.figure, str(options.figures)))
        log.info(f"Wrote {page}" + (f" and {figures}." if options.figures else "."))
    return page
