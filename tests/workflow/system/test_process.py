import platform
import subprocess
import sys
import threading

import pytest

from treebank.system.process import on_a_second_core


def test_work_goes_to_another_thread():
    with on_a_second_core(threading.get_ident) as result:
        assert result() != threading.get_ident()


def test_work_stays_here_if_no_thread_can_start():
    usual = threading.stack_size(2**50)  # more than the system will map
    try:
        with on_a_second_core(threading.get_ident) as result:
            assert result() == threading.get_ident()
    finally:
        threading.stack_size(usual)


# glibc maps a large block apart from its heap, unless it has been told to keep freed memory.
CALLER = """
import ctypes, sys
import treebank
from treebank.system.process import keep_freed_memory

libc = ctypes.CDLL(None)
libc.malloc.restype = libc.sbrk.restype = ctypes.c_void_p
libc.mallopt(-3, 2**17)  # the caller's own M_MMAP_THRESHOLD
config = {"region": {"mass1": [40, 50], "mass2": [40, 50]}, "bank": {"placement": "centers"}}
treebank.build(config, sys.argv[1], validate=False, quiet=True)
for step in (lambda: None), keep_freed_memory:
    step()
    print("mapped" if libc.malloc(30 * 2**20) > libc.sbrk(0) else "heap")
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has these settings")
def test_a_build_leaves_its_callers_allocator_alone(tmp_path):
    done = subprocess.run([sys.executable, "-c", CALLER, tmp_path], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["mapped", "heap"]
