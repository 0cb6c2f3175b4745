"""A change in a private part of Numba costs the cache or some speed, never the answer.

Each case alters Numba in a child process before an2cls is imported, in a way that Numba itself
survives. The child then calls a small kernel, both directly and through its entry point.
"""

import os
import subprocess
import sys

import numpy as np
import pytest
from problems import ROOT

from an2cls.kernels import jit, vectors

BEFORE = """
import builtins, sys, warnings, numba, numpy as np
from numba.core import caching, codegen, compiler, cpu, dispatcher
from numba.core.dispatcher import Dispatcher

def fail(*arguments, **keywords):
    raise RuntimeError("this has changed")

def hide(*modules):
    '''Make importing these modules fail for an2cls, but not for Numba.'''
    real_import = builtins.__import__
    def checked(name, scope=None, local=None, names=(), level=0):
        wanted = {name, *(f"{name}.{member}" for member in names or ())}
        if (scope or {}).get("__name__", "").startswith("an2cls") and wanted & set(modules):
            raise ModuleNotFoundError(name)
        return real_import(name, scope, local, names, level)
    builtins.__import__ = checked

def edit(method, old, new):
    '''Replace text in the source of a method of the dispatcher.'''
    import inspect, textwrap
    source = textwrap.dedent(inspect.getsource(getattr(Dispatcher, method)))
    assert old in source
    scope = {}
    exec(source.replace(old, new), vars(dispatcher), scope)
    setattr(Dispatcher, method, scope[method])

def remove_option(name):
    owner = next(base for base in cpu.CPUTargetOptions.__mro__ if name in vars(base))
    delattr(owner, name)

def fail_on_option(name):
    finalize = cpu.CPUTargetOptions.finalize
    def checked(self, flags, given):
        return fail() if name in given else finalize(self, flags, given)
    cpu.CPUTargetOptions.finalize = checked
    warnings.filterwarnings("ignore", "an an2cls kernel")
"""
AFTER = """
import an2cls
from an2cls.kernels import jit, vectors
arguments = 0, 2, np.array([1.0, 2.0]), np.array([3.0, -4.0])
print(*jit.entry(vectors.dot, *arguments)(*arguments), *vectors.dot(*arguments))
"""
CHANGES = {
    "modules are gone": "hide('numba.core.caching', 'numba.misc.appdirs')",
    "settings have moved": "del numba.config",
    "_cache is renamed": """
Dispatcher._cache = property(fail, lambda self, value: None)
edit("compile", "self._cache.", "NullCache().")
""",
    "the cache gets other calls": """
caching.NullCache.prepare = lambda self: None
caching.NullCache.load_overload = lambda self, signature, context, extra: None
load = "self._cache.load_overload("
edit("compile", load, f"self._cache.prepare() or {load}0, ")
""",
    "_rebuild is gone": "del compiler.CompileResult._rebuild",
    "_reduce is gone": "del compiler.CompileResult._reduce",
    "magic_tuple is gone": "del codegen.CPUCodegen.magic_tuple",
    "the serialiser has moved": "hide('numba.core.serialize', 'numba.core.compiler')",
    "_nrt is gone": "remove_option('_nrt')",
    "no_cfunc_wrapper is gone": "remove_option('no_cfunc_wrapper')",
    "_nrt fails": "fail_on_option('_nrt')",
    "no_cfunc_wrapper fails": "fail_on_option('no_cfunc_wrapper')",
    "the list of options has moved": "hide('numba.core.cpu')",
    "the method that compiles on a call cannot be replaced": """
import os
del os.environ["AN2CLS_COMPILE"]
Dispatcher._compile_for_args = property(Dispatcher._compile_for_args.__get__)
""",
    "compile returns no entry point": """
compile_signature = Dispatcher.compile
def compile_only(self, signature):
    entry_point = compile_signature(self, signature)
    return None if sys._getframe(2).f_code.co_name == "entry" else entry_point
Dispatcher.compile = compile_only
""",
}
LOADING = {"_rebuild is gone"}  # These changes show only if the kernel is in the cache.

pytestmark = pytest.mark.skipif(jit.INTERPRETED, reason="nothing is compiled")


def assert_right_answer(change, cache):
    command = [sys.executable, "-B", "-W", "error", "-c", BEFORE + change + AFTER]
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.split() == ["-5.0", "7.0"] * 2


@pytest.mark.parametrize("name", CHANGES)
def test_the_answer_survives(name, tmp_path):
    if name in LOADING:
        assert_right_answer("", tmp_path)
        assert list(tmp_path.rglob("*.nbc"))
    assert_right_answer(CHANGES[name], tmp_path)


def test_this_numba_needs_no_fallback():
    """The fallbacks are silent, so this test is what reports that speed has been lost."""
    assert jit.PRIVATE_OPTIONS.items() <= vectors.dot.targetoptions.items()
    assert jit.entry(vectors.dot, 0, 2, np.ones(2), np.ones(2)) is not vectors.dot


def test_a_kernel_that_allocates_warns(monkeypatch):
    monkeypatch.setattr(jit.cache, "attach", lambda dispatcher, function: None)
    allocating = jit.kernel(lambda n: np.empty(n).size)
    with pytest.warns(RuntimeWarning, match="may be slower"):
        assert allocating(3) == 3
