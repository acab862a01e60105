"""Lists the packages and builds the C extension, whose work NumPy does if the build fails."""

import os
import runpy
import subprocess
import sys
import sysconfig
from glob import glob

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

fingerprint = runpy.run_path("symsr/_native/fingerprint.py")["of_sources"]()
# Free-threaded Python has no stable ABI, so its extension serves that one version.
is_stable = not sysconfig.get_config_var("Py_GIL_DISABLED")


def has_mingw():
    """Whether this is Windows with MinGW's GCC for its processor."""
    if sys.platform != "win32":
        return False
    try:
        command = [os.environ.get("CC", "gcc"), "-dumpmachine"]
        target = subprocess.run(command, capture_output=True, text=True).stdout
    except OSError:
        return False
    return target.startswith("x86_64-w64-") and sysconfig.get_platform() == "win-amd64"


class BuildExtension(build_ext):
    """On Windows it prefers MinGW, since MSVC lacks the vector types that the loops use."""

    def finalize_options(self):
        super().finalize_options()
        if self.compiler is None and has_mingw():
            self.compiler = "mingw32"

    def build_extension(self, extension):
        if self.compiler.compiler_type == "mingw32":
            # GCC does not align the stack for AVX on Windows (its bug 54412).
            extension.extra_compile_args.append("-Wa,-muse-unaligned-vector-move")
            # Older headers of Python set this for MSVC alone, and else take sizes for 32 bits.
            extension.define_macros.append(("MS_WIN64", ""))
            extension.extra_link_args.append("-static")  # users have none of MinGW's libraries
        super().build_extension(extension)

    def get_libraries(self, extension):
        # setuptools would name the library of this one version of Python.
        if self.compiler.compiler_type == "mingw32" and is_stable:
            return ["python3"]
        return super().get_libraries(extension)


macros = [("FINGERPRINT", f"{fingerprint}UL")]
if is_stable:
    macros.append(("Py_LIMITED_API", "0x030B0000"))

loops = Extension(
    "symsr._native.loops",
    sources=sorted(glob("symsr/_native/*.c")),
    depends=sorted(glob("symsr/_native/*.h") + glob("generated/*.h")),
    include_dirs=["generated"],
    define_macros=macros,
    # Without errno a square root is one instruction. No flag here changes a result.
    extra_compile_args=["-O3", "-g0", "-fno-math-errno"],
    py_limited_api=is_stable,
    optional=True,
)

packages = find_packages(include=["symsr*"]) + [
    f"symsr.{name}" for name in find_packages(include=["derivations*", "generated*"])
]

setup(
    packages=packages,
    ext_modules=[loops],
    cmdclass={"build_ext": BuildExtension},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if is_stable else {},
)
