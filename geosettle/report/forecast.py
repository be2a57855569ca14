"""The report of a forecast."""

from geosettle._types import Progress
from geosettle.io.folders import Staging
from geosettle.report.backtest import Trial, run_backtest
from geosettle.report.curves import Curves
from geosettle.report.inputs import inputs_section, subtitle
from geosettle.report.outlook import Outlook
from geosettle.report.page import Gallery, Section, write_page
from geosettle.report.svg import FULL
from geosettle.report.verdict import forecast_verdict
from geosettle.settlement.fit import Fit


def write_report(staging: Staging, fit: Fit, progress: Progress) -> None:
    """Add ``report.html`` to a staged forecast whose other files are written."""
    model, site, summary = fit._model, fit._model.site, staging.summary
    outlook = Outlook(model, tuple(map(site.timeline.day, summary["at"])))
    result = run_backtest(fit, progress)
    trial = result if isinstance(result, str) else Trial(result)
    curves = Curves.of(outlook, progress)
    tested = [trial] if isinstance(trial, str) else [trial.explanation(), *trial.blocks()]
    sections = [
        curves.section(),
        Section("backtest", "Backtest", tested),
        inputs_section(site, summary, [file.name for file in staging.path.iterdir()]),
    ]
    overview = Gallery([curves.overview((FULL, 340))], 1)
    verdict = forecast_verdict(outlook, trial, summary, [], [overview])
    write_page(staging.path, "Settlement forecast", subtitle(site, summary), verdict, sections)
