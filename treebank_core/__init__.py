"""The science of treebank: arrays and frozen dataclasses in and out, with no files or clusters."""
