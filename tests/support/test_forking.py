"""A child that is forked while another thread holds a lock of ours can still run."""

import subprocess
import sys

import pytest

SCRIPT = """
import os, signal, threading, time
import fxdsp as fx
from fxdsp.algorithms import LMS
from fxdsp.backends import jit
from fxdsp.program import code

busy, original = threading.Event(), {owner}.{name}

def slow(*arguments):
    if not busy.is_set():
        busy.set()
        time.sleep(0.3)
    return original(*arguments)

def run():
    return fx.simulate(LMS(2, 0.5), fx.FLOAT64, x=[1, 1], d=[1, 1])["y"].tolist()

{owner}.{name} = slow
threading.Thread(target=run).start()
busy.wait()
if not os.fork():
    signal.alarm(30)
    os._exit(run() != [0, 0.5])
raise SystemExit(os.wait()[1] != 0)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.parametrize(
    "place", ["jit.target.compile_object", "jit.KernelChooser.choose", "code.hashlib.sha256"]
)
def test_a_child_runs_whatever_another_thread_was_doing(place):
    owner, _, name = place.rpartition(".")
    subprocess.run([sys.executable, "-c", SCRIPT.format(owner=owner, name=name)], check=True)
