"""The keys of a site file: what a cluster asks of each job, and where its software is."""

import os
import re
import sys
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..disk.toml_tables import Section, read_toml, validate
from ..system.progress import say
from .keys import Number, Whole

# Submit commands that would break the file transfer or the recovery, or that have a key of their own here.
_RESERVED = re.compile(
    r"(\+|my\.)?(transfer.*|should_transfer.*|when_to_transfer.*|preserve_relative.*|.*checkpoint.*|stream_?(out|err).*"
    r"|request_?(cpus|memory|disk)|accounting_?group.*|acctgroup.*|requirements|singularityimage|treebank.*|universe"
    r"|executable|cmd|arg(ument)?s|env(ironment)?|get_?env|initial_?dir|iwd|in(put)?|out(put)?|err(or)?|log|warning"
    r"|periodic_?remove|queue|include|use|if|elif|else|endif)",
    re.IGNORECASE,
)
_LAL_DATA = "LAL_DATA_PATH"  # where LALSimulation finds the data of its reduced-order models
# These choose among the kernels of BLAS, NumPy and the C library, which round differently. Jobs do not inherit them,
# since a kernel that suits the login node may not run on their processors.
KERNEL_VARIABLES = (
    "OPENBLAS_CORETYPE",
    "OPENBLAS_L2_SIZE",
    "MKL_CBWR",
    "MKL_ENABLE_INSTRUCTIONS",
    "NPY_DISABLE_CPU_FEATURES",
    "NPY_ENABLE_CPU_FEATURES",
    "GLIBC_TUNABLES",
)


def _one_line(text: str) -> str:
    if "$" in text or not text.isprintable() or text.rstrip().endswith("\\"):
        raise ValueError("HTCondor would not read a $, a line break or a closing \\ as text")
    return text


def _absolute(path: str) -> str:
    if not path.startswith("/") or '"' in path or "\\" in path or path != path.strip():
        raise ValueError('it must begin with /, and hold no " or \\')
    if "/ENVIRONMENT/" in path:
        raise ValueError("put your environment's name in place of ENVIRONMENT")
    return path


def _filled_in(image: str) -> str:
    if "PATH/OF/THE/IMAGE" in image:
        raise ValueError("put your image's path in place of PATH/OF/THE/IMAGE")
    return image


def _not_reserved(command: str) -> str:
    if _RESERVED.fullmatch(command):
        raise ValueError(f"treebank sets or forbids {command}")
    return command


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value


def _as_range(value: Any) -> Any:
    return (value, value) if isinstance(value, int) else value


def _rising(ports: tuple[int, int]) -> tuple[int, int]:
    if ports[0] > ports[1]:
        raise ValueError("the lower port must come first")
    return ports


_Line = Annotated[str, AfterValidator(_one_line)]
_Value = Annotated[_Line, BeforeValidator(_as_text)]
_Word = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.:@-]*$")]
_Variable = Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]
_Command = Annotated[str, Field(pattern=r"^(\+|(?i:my)\.)?[A-Za-z_][A-Za-z0-9_]*$"), AfterValidator(_not_reserved)]
_Port = Annotated[Whole, Field(ge=1024, le=65535)]
_Ports = Annotated[tuple[_Port, _Port], BeforeValidator(_as_range), AfterValidator(_rising)]
_PORTS = "a port or a range [first, last], within 1024 to 65535,"


class DagSettings(Section):
    """How tasks become the jobs of a DAG."""

    job_minutes: Number = Field(5.0, ge=0, le=1440, description="the estimated work for one job, 0 to 1,440 minutes")
    checkpoint_minutes: Number = Field(45.0, ge=0, le=60, description="the time between checkpoints, 0 to 60 minutes")
    retries: Whole = Field(3, ge=0, le=100, description="how often a failed job is tried again, 0 to 100")


class DaskSettings(Section):
    """How Dask's workers and its scheduler find each other."""

    interface: _Word | None = Field(None, description='the login node\'s network interface, such as "eth0"')
    worker_interface: _Word | None = Field(None, description='the workers\' network interface, such as "eth0"')
    scheduler_ports: _Ports | None = Field(None, description=f"{_PORTS} that workers can reach on the login node")
    worker_ports: _Ports | None = Field(None, description=f"{_PORTS} on which workers may listen")
    join_minutes: Number = Field(
        15.0, gt=0, le=1440, description="how long to wait while no worker is there, up to 1,440 minutes"
    )


class Site(Section):
    """A whole site file."""

    accounting_group: _Word = Field(
        description='your accounting tag, of letters, digits and dots, such as "igwn.dev.o4.cbc.GROUP.PIPELINE"'
    )
    accounting_group_user: _Word | None = Field(None, description='your name on a shared account, as "first.last"')
    python: Annotated[_Line, AfterValidator(_absolute)] = Field(
        sys.executable,
        validate_default=True,
        description="the full path, as jobs see it, of a Python that has treebank",
    )
    container: Annotated[_Line, Field(pattern=r'^[^"\\]+$'), AfterValidator(_filled_in)] | None = Field(
        None, description="the path or address of an image that jobs can reach, without quotes in it"
    )
    container_command: Literal["container_image", "my.singularityimage"] = Field(
        "container_image", description='"container_image", or "MY.SingularityImage" as IGWN asks'
    )
    requirements: _Line | None = Field(None, description="a ClassAd expression, on one line, that machines must meet")
    memory_gb: Number | None = Field(None, ge=0.1, le=10_000, description="each job's memory, 0.1 to 10,000 GB")
    disk_gb: Number | None = Field(None, ge=0.1, le=10_000, description="each job's disk, 0.1 to 10,000 GB")
    environment: dict[_Variable, _Value] = Field({}, description='a table of lines like NAME = "value"')
    submit: dict[_Command, _Value] = Field({}, description="a table of further submit commands, like priority = 5")
    dag: DagSettings = DagSettings()
    dask: DaskSettings = DaskSettings()

    @model_validator(mode="after")
    def _python_in_container(self) -> Self:
        if self.container and "python" not in self.model_fields_set:
            raise ValueError('container is set and python is not; give the path inside it, such as "/usr/bin/python3"')
        if "container_command" in self.model_fields_set and not self.container:
            raise ValueError("container_command is set and container is not; give the image, or remove that line")
        for command, image in self.submit.items():
            if self.container and command.lower() == "container_image" and image != self.container:
                raise ValueError(f'container is "{self.container}" and submit.{command} is "{image}"; keep one')
        return self


def load_site(path: Path) -> Site:
    """Read and check a site file, and add to its `environment` what jobs inherit from this process."""
    site = validate(Site, read_toml(path), str(path))
    if lacking := [name for name in KERNEL_VARIABLES if os.environ.get(name) and name not in site.environment]:
        say(
            f"note: jobs do not get this shell's {' and '.join(lacking)}, so their bank may differ a little from one "
            f"built here; to repeat it to the bit, set the same under [environment] in {path}"
        )
    if _LAL_DATA in site.environment or not os.environ.get(_LAL_DATA):
        return site
    # A job starts in another folder. An empty entry is no path: LAL gives it a meaning of its own.
    folders = ":".join(folder and str(Path(folder).absolute()) for folder in os.environ[_LAL_DATA].split(":"))
    try:
        return site.model_copy(update={"environment": {_LAL_DATA: _one_line(folders)} | site.environment})
    except ValueError as error:
        say(f"warning: jobs do not get {_LAL_DATA}={folders!r}: {error}; set environment.{_LAL_DATA} in {path}")
        return site
