"""Readers and writers of the files that users and pipelines hold."""
