"""Builds the C extension. If that fails, the install goes on, and NumPy does its work."""

import runpy
from glob import glob

from setuptools import Extension, setup

fingerprint = runpy.run_path("symsr/_native/fingerprint.py")["of_sources"]()

loops = Extension(
    "symsr._native.loops",
    sources=sorted(glob("symsr/_native/*.c")),
    depends=sorted(glob("symsr/_native/*.h") + glob("symsr/generated/*.h")),
    include_dirs=["symsr/generated"],
    define_macros=[("FINGERPRINT", f"{fingerprint}UL")],
    # Without errno a square root is one instruction. No flag here changes a result.
    extra_compile_args=["-O3", "-g0", "-fno-math-errno"],
    py_limited_api=True,
    optional=True,
)

setup(ext_modules=[loops], options={"bdist_wheel": {"py_limited_api": "cp311"}})
