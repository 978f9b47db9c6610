"""The keys of a config that cannot change its bank, and so may differ when a run is resumed."""

from ..config.problem import Problem

SIZE_LIMIT = "bank.max_templates"


def idle_keys(problem: Problem) -> set[str]:
    """Name the keys whose values make no difference to this problem's templates, given all the other keys."""
    config, region = problem.config, problem.ranges
    models = problem.models.named.values()
    keys = {SIZE_LIMIT, "tree.split_depth"}
    keys.add("bank.ignore_columns")  # if it changes the rows that are read, their checksum shows that
    if config.bank.placement == "centers":
        keys |= {"bank.seed", "bank.coverage"}  # only the closing check reads them
    else:
        keys |= {"tree.templates_per_cell", "tree.max_cell_volume"}
    if config.bank.promise == "match" and not any(model.is_in_time for model in models):
        keys.add("search.sample_rate")
    if not config.bank.extend:
        keys.add("bank.keep_rows")
    if problem.sources is None:
        keys.add("bank.sources_share")
    may_use_f_ref = any(model.needs_pycbc for model in models) or any(each.at_f_ref for each in region.limits)
    if not config.bank.extend and not may_use_f_ref:
        keys.add("waveform.f_ref")
    if min(*region.mass1, *region.mass2) >= region.ns_max_mass:
        keys.add("region.ns_spin")
    if max(*region.mass1, *region.mass2) < region.ns_max_mass:
        keys.add("region.bh_spin")
    return keys
