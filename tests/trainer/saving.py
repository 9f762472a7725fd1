"""Six channels, and the ways in which tools save arrays. Each returns a function of the path."""

import h5py
import numpy as np
import scipy.io

from tests.support import downlink

H = downlink()[:6]
SHAPE, MATLAB = H.shape[1:], H.transpose(1, 2, 0)


def npy(array):
    def save(path):
        with path.open("wb") as file:
            np.save(file, array)

    return save


def npz(**arrays):
    def save(path):
        with path.open("wb") as file:
            np.savez_compressed(file, **arrays)

    return save


def mat(**variables):
    return lambda path: scipy.io.savemat(path, variables, appendmat=False, do_compression=True)


def records(array):
    return np.ascontiguousarray(array, complex).view([("real", "<f8"), ("imag", "<f8")])


def hdf5(datasets, banner=b"", octave=False):
    def save(path):
        with h5py.File(path, "w", userblock_size=512 if banner else None) as file:
            for name, array in datasets.items():
                file[name] = array
                if octave:
                    file[name].parent.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        with path.open("r+b") as file:
            file.write(banner)

    return save


def octave_matrix(name, array):
    def word(value):
        return f"({value.real!r},{value.imag!r})" if isinstance(value, complex) else repr(value)

    head = f"# name: {name}\n# type: {'complex ' * np.iscomplexobj(array)}matrix\n"
    if array.ndim == 2:
        rows = "".join(" " + " ".join(map(word, row)) + "\n" for row in array.tolist())
        return f"{head}# rows: {len(array)}\n# columns: {array.shape[1]}\n{rows}\n\n"
    values = "".join(f" {word(value)}\n" for value in array.ravel("F").tolist())
    return f"{head}# ndims: {array.ndim}\n {' '.join(map(str, array.shape))}\n{values}\n\n"


def text(content, encoding="utf-8", newline="\n"):
    return lambda path: path.write_text("# Created by Octave\n" + content, encoding, newline=newline)


def cells(items):
    array = np.empty(len(items), object)
    for index, item in enumerate(items):
        array[index] = item
    return array


def data(content):
    return lambda path: path.write_bytes(content)


def matlab_73(**variables):
    """Dicts become structs, lists cells, and tuples of dicts struct arrays."""

    def put(group, name, value):
        if isinstance(value, dict | tuple):
            fields = (
                value if isinstance(value, dict) else {key: [one[key] for one in value] for key in value[0]}
            )
            struct = group.create_group(name)
            for key, field in fields.items():
                put(struct, key, field)
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            references = [put(store, f"{id(value)}_{index}", item).ref for index, item in enumerate(value)]
            group.create_dataset(name, data=np.array(references)[:, None], dtype=h5py.ref_dtype)
        elif value is None:
            group[name] = np.zeros(2, np.uint64)
            group[name].attrs["MATLAB_empty"] = np.uint8(1)
        else:
            array = np.atleast_2d(value).T
            group[name] = records(array) if np.iscomplexobj(array) else array
        return group[name]

    def save(path):
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                put(file, name, value)
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file")

    return save
