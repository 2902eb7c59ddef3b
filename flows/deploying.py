"""Registering the deployments that deployments/prefect.yaml also describes."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from prefect import get_client
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.exceptions import ObjectAlreadyExists, ObjectNotFound
from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType
from prefect.workers.process import ProcessWorker

from psuwalk.errors import InputError
from psuwalk.flows.artifacts import slug
from psuwalk.flows.recording import log
from psuwalk.flows.scheduled import annual, rerun
from psuwalk.schemas.settings.design import Design
from psuwalk.tasks import NO_ANALYTICS

JOB_ENVIRONMENT = {**NO_ANALYTICS, "PREFECT_LOGGING_EXTRA_LOGGERS": "psuwalk"}


def annual_schedule(design: Design) -> Schedule:
    try:
        return Cron(design.operations.cron, timezone=design.operations.timezone, slug="annual")
    except ValueError as error:
        raise InputError(f'operations.cron: "{design.operations.cron}" is not a cron schedule.') from error


def _deployed_workspace(deployment: str) -> str | None:
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        return client.read_deployment_by_name(deployment).parameters.get("workspace")
    return None


def register_deployments(design: Design, design_file: Path, workspace: Path, pool: str) -> list[str]:
    """Create or update both deployments, and the work pool if there is none. Returns their full names."""
    name = slug(design.name)
    schedule = annual_schedule(design)
    with get_client(sync_client=True) as client, suppress(ObjectAlreadyExists):
        template = ProcessWorker.get_default_base_job_template()
        client.create_work_pool(WorkPoolCreate(name=pool, type="process", base_job_template=template))
    if (other := _deployed_workspace(f"{annual.name}/{name}")) not in (None, str(workspace)):
        log.warning(
            "warning: The deployments named %s issued into %s until now, and no longer do. If that is "
            "another survey, give its design a name of its own and deploy it again.",
            name,
            other,
        )
    common: dict[str, Any] = {
        "name": name,
        "work_pool_name": pool,
        "parameters": {"design": str(design_file.expanduser().absolute()), "workspace": str(workspace)},
        "job_variables": {"env": JOB_ENVIRONMENT},
        "entrypoint_type": EntrypointType.MODULE_PATH,
    }
    deployments: list[Any] = [
        annual.to_deployment(schedules=[schedule], **common),
        rerun.to_deployment(**common),
    ]
    for deployment in deployments:
        deployment.apply()
    return [f"{deployment.flow_name}/{name}" for deployment in deployments]
