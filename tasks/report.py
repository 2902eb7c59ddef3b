"""The report's body, which is the same for identical runs. Each run stamps its provenance into it."""

from psuwalk.notes import Note
from psuwalk.schemas.settings.design import Design
from psuwalk.tasks.job import Job
from psuwalk.tasks.stage import stage
from psuwalk.workspace.store import Artifact


@stage(
    "report",
    reads=("formation", "psus", "strata", "precision", "trace", "diagnostics"),
    may_read=(
        *("sample", "field", "estimates", "issued_sample", "issued_field", "drift", "expected_cvs"),
        *("comparison", "comparison_precision", "comparison_fieldwork"),
    ),
)
def write_report(job: Job) -> Artifact:
    from psuwalk.report.page import render_body

    body = render_body(
        Design.model_validate(job.value("design")),
        {name: job.table(name) for name in job.record.inputs},
        [(source, Note(**note)) for source, note in job.value("notes")],
        kept=tuple(job.value("kept")),
    )
    return job.keep_artifacts({"report": job.workspace.artifacts.put(body.encode(), "html")})
