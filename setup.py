"""Lists the packages and builds the C extension, whose work NumPy does if the build fails."""

import runpy
from glob import glob

from setuptools import Extension, find_packages, setup

fingerprint = runpy.run_path("symsr/_native/fingerprint.py")["of_sources"]()

loops = Extension(
    "symsr._native.loops",
    sources=sorted(glob("symsr/_native/*.c")),
    depends=sorted(glob("symsr/_native/*.h") + glob("generated/*.h")),
    include_dirs=["generated"],
    define_macros=[("FINGERPRINT", f"{fingerprint}UL")],
    # Without errno a square root is one instruction. No flag here changes a result.
    extra_compile_args=["-O3", "-g0", "-fno-math-errno"],
    py_limited_api=True,
    optional=True,
)

packages = find_packages(include=["symsr*"]) + [
    f"symsr.{name}" for name in find_packages(include=["derivations*", "generated*"])
]

setup(packages=packages, ext_modules=[loops], options={"bdist_wheel": {"py_limited_api": "cp311"}})
