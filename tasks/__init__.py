"""Prefect tasks: each reads its tables, calls the library, validates and stores.

Each imports the library inside its body, so that a run answered from the cache need not wait for it.
"""

import os

# Prefect starts its analytics as it is imported, and every import of it in psuwalk comes through here.
NO_ANALYTICS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
# A temporary server must be allowed under any profile, be given time, and record tasks before it stops.
TEMPORARY_SERVER = {
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "300",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
}

os.environ.update({**TEMPORARY_SERVER, **os.environ, **NO_ANALYTICS})
