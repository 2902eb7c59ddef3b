"""The report's body, which is the same for identical runs. Each run stamps its provenance into it."""

from psuwalk.notes import Note
from psuwalk.schemas.settings.design import Design
from psuwalk.tasks.job import Job
from psuwalk.tasks.stage import Use, stage, tables_for
from psuwalk.workspace.store import Artifact


@stage("report", may_read=tables_for(Use.REPORT), writes={"report": Use.INTERIM})
def write_report(job: Job) -> Artifact:
    from psuwalk.report.page import render_body

    body = render_body(
        Design.model_validate(job.value("design")),
        {name: job.table(name) for name in job.record.inputs},
        [(source, Note(**note)) for source, note in job.value("notes")],
        kept=tuple(job.value("kept")),
    )
    return job.keep_artifacts({"report": job.workspace.artifacts.put(body.encode(), "html")})
