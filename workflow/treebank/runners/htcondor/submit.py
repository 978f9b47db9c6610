"""The submit commands that a DAG's jobs and Dask's workers have in common."""

from math import ceil

from ...config.sites import Site

MARGIN = 3  # an estimate of time, memory or disk may be too low by this factor
_SCRATCH_BYTES = 200e6  # the plan, the noise curve and logs
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1"}


def site_commands(site: Site, memory: float, disk: float, environment: dict[str, str] | None = None) -> dict[str, str]:
    """Return the commands for a one-core job whose memory and files are estimated at so many bytes."""
    memory = site.memory_gb * 2**30 if site.memory_gb else MARGIN * memory
    disk = site.disk_gb * 2**30 if site.disk_gb else MARGIN * disk + _SCRATCH_BYTES
    container = _container_commands(site)
    requirements = filter(None, (site.requirements, container.pop("requirements", None)))
    commands = {
        "universe": "vanilla",
        "accounting_group": site.accounting_group,
        "accounting_group_user": site.accounting_group_user,
        "request_cpus": "1",
        "request_memory": f"{ceil(memory / 2**20)}MB",
        "request_disk": f"{ceil(disk / 2**20)}MB",
        "requirements": " && ".join(f"({expression})" for expression in requirements),
        **container,
        "environment": _quoted(_ENVIRONMENT | site.environment | (environment or {})),
        "transfer_executable": "False",
        "should_transfer_files": "YES",
        "when_to_transfer_output": "ON_EXIT",
    }
    return {command: value for command, value in commands.items() if value} | site.submit


def _container_commands(site: Site) -> dict[str, str]:
    if not site.container:
        return {}
    if site.container_command != "container_image":
        return {"MY.SingularityImage": f'"{site.container}"', "requirements": "HAS_SINGULARITY =?= True"}
    commands = {"universe": "container", "container_image": site.container}
    # A path is one that jobs see. Unless it is under /cvmfs, HTCondor would copy the image from the login node.
    return commands if "://" in site.container else commands | {"transfer_container": "False"}


def _quoted(environment: dict[str, str]) -> str:
    """Write variables in HTCondor's quoted syntax, where either kind of quote is doubled."""
    entries = (name + "='" + value.replace("'", "''") + "'" for name, value in environment.items())
    return '"' + " ".join(entries).replace('"', '""') + '"'
