import threading

from treebank.base.process import on_a_second_core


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
