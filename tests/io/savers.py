"""Write binary files as other programs do."""

import h5py
import numpy as np
import openpyxl
from astropy.io import fits
from scipy.io import savemat


def save_hdf5(path, content):
    with h5py.File(path, "w") as file:
        for name, value in content.items():
            file[name] = value


def save_v73(path, content):
    """As MATLAB does: the axes reversed, a class on each dataset, and cells as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            group.create_group(name).attrs["MATLAB_class"] = np.bytes_("struct")
            for field, item in value.items():
                put(group[name], field, item)
            return group[name].ref
        if isinstance(value, list):
            refs = group.file.require_group("#refs#")
            members = [put(refs, f"r{len(refs)}", item) for item in value]
            kind, value = "cell", np.array([members], h5py.ref_dtype)
        elif isinstance(value, str):
            kind, value = "char", np.array([list(map(ord, value))], "u2")
        elif np.iscomplexobj(value):
            kind, value = "double", np.rec.fromarrays([value.real, value.imag], names="real,imag")
        else:
            kind, value = "double", np.atleast_2d(value).astype(float)
        group.create_dataset(name, data=value.T).attrs["MATLAB_class"] = np.bytes_(kind)
        return group[name].ref

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in content.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_v7(path, content, **options):
    def cells(value):
        if not isinstance(value, list):
            return {k: cells(v) for k, v in value.items()} if isinstance(value, dict) else value
        cell = np.empty(len(value), object)
        for k, item in enumerate(value):
            cell[k] = item
        return cell

    savemat(path, cells(content), **({"do_compression": True} | options))


def save_excel(path, sheets):
    book = openpyxl.Workbook()  # it starts with an empty sheet
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def save_fits(path, **units):
    kind = {True: fits.BinTableHDU, False: fits.ImageHDU}
    extensions = [kind[bool(v.dtype.names)](v, name=name) for name, v in units.items()]
    fits.HDUList([fits.PrimaryHDU(), *extensions]).writeto(path, checksum=True)
