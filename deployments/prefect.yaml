# The deployments that `psuwalk deploy` registers, for teams that keep theirs in a file.
# README.md beside this file has the commands.
name: psuwalk
pull: []  # psuwalk is installed on the worker, so there is no code to fetch.

definitions:
  work_pool: &work_pool
    name: psuwalk
    job_variables:
      env:
        DO_NOT_TRACK: "1"
        PREFECT_SERVER_ANALYTICS_ENABLED: "false"
        PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
        PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS: "false"
        PREFECT_LOGGING_EXTRA_LOGGERS: psuwalk
  # Both are absolute paths on the worker's machine.
  parameters: &parameters
    design: "{{ $PSUWALK_DESIGN }}"
    workspace: "{{ $PSUWALK_WORKSPACE }}"

deployments:
  - name: survey
    entrypoint: psuwalk.flows.scheduled.annual
    work_pool: *work_pool
    parameters: *parameters
    schedules:
      # The year is read in the design's operations.timezone, so keep the two the same.
      - cron: "0 6 15 1 *"
        timezone: UTC
        slug: annual

  - name: survey
    entrypoint: psuwalk.flows.scheduled.rerun
    work_pool: *work_pool
    parameters: *parameters
