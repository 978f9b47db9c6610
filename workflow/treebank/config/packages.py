"""The packages that make a run's waveforms, which must be the same wherever its tasks run."""

from collections.abc import Iterable, Mapping
from importlib.metadata import PackageNotFoundError, entry_points, version

from treebank_core.waves.waveform import SignalModel

from ..errors import RunError

_GROUPS = ("pycbc.waveform.fd", "pycbc.waveform.td")  # of the entry points by which PyCBC finds a plugin
_ALWAYS = ("gw-treebank", "lalsuite")  # another version would mean other tasks or other waveforms


def plugins(models: Iterable[SignalModel]) -> dict[str, dict[str, str]]:
    """Return the package and the version of each model that is a plugin."""
    names = {model.approximant for model in models if model.needs_pycbc}
    found = (point for group in _GROUPS for point in (entry_points(group=group) if names else ()))
    return {
        point.name: {"package": point.dist.name, "version": point.dist.version}
        for point in found
        if point.name in names and point.dist
    }


def waveform_packages(models: Iterable[SignalModel]) -> dict[str, str]:
    """Return the version of each package that shapes the bank."""
    models = list(models)
    names = (*_ALWAYS, *["pycbc"] * any(model.needs_pycbc for model in models))
    installed = {name: found for name in names if (found := _version(name))}
    return installed | {each["package"]: each["version"] for each in plugins(models).values()}


def require_packages(wanted: Mapping[str, str], who: str, whose: str) -> None:
    """Refuse to work with other packages than the driver's. `who` names this process, and `whose` the driver."""
    for package, theirs in wanted.items():
        if (ours := _version(package)) != theirs:
            here = f"{package} {ours}" if ours else f"no {package}"
            raise RunError(f"{who} {here} and {whose} has {theirs}; give both the same installation")


def _version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None
