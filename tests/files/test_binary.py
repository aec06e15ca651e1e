import json
import pickle
import wave
from fractions import Fraction
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import soundfile

import fxdsp as fx
from fxdsp.files import limits

RAW = np.array([0, 1, -1, 32767, -32768, 12345], np.int16)
X = RAW / 32768


def pcm(path, samples=RAW, rate=8000):
    with wave.open(str(path), "wb") as file:
        file.setparams((samples.shape[1] if samples.ndim == 2 else 1, 2, rate, 0, "NONE", ""))
        file.writeframes(samples.tobytes())
    return path


def test_each_encoding_of_one_excerpt_has_the_same_scale(shared_data):
    with wave.open(str(shared_data / "wav/s16.wav")) as file:
        expected = np.frombuffer(file.readframes(2000), "<i2") / 32768
    lossy = {"u8": 2**-7, "alaw": 2**-5, "mulaw": 2**-5}
    paths = sorted((shared_data / "wav").glob("*.wav"))
    assert len(paths) == 12
    for path in paths:
        x = fx.read(path, channel="left")
        assert (x.dtype, x.rate) == (np.float64, 8000)
        assert abs(x - expected).max() <= lossy.get(path.stem, 0), path


@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
def test_scipys_files_read_as_scipy_reads_them(shared_data):
    paths = [path for path in (shared_data / "wav/scipy").glob("*.wav") if "ulaw" not in path.name]
    assert len(paths) == 7
    for path in paths:
        rate, data = scipy.io.wavfile.read(path)
        scaled = {"u": (data - 128.0) / 128, "i": data / 2.0 ** (8 * data.itemsize - 1), "f": data}
        for channel, expected in enumerate(scaled[data.dtype.kind].T):
            x = fx.read(path, channel=channel)
            assert (x.rate, x.tolist()) == (rate, expected.tolist()), path


def test_a_stereo_file_asks_which_channel(tmp_path):
    path = pcm(tmp_path / "x.wav", np.column_stack([RAW, RAW[::-1]]))
    with pytest.raises(fx.FxdspError, match="has 2 channels; which one"):
        fx.read(path)
    with pytest.raises(fx.FxdspError, match="has no channel 2"):
        fx.read(path, channel=2)
    assert fx.read(path, channel="right").tolist() == X[::-1].tolist()
    assert fx.read(path, iq=True).tolist() == (X + 1j * X[::-1]).tolist()


@pytest.mark.parametrize(
    "save",
    [
        lambda file: soundfile.write(file, X, 8000, format="WAV"),
        lambda file: soundfile.write(file, X, 8000, format="WAV", endian="BIG"),
        lambda file: soundfile.write(file, X, 8000, format="RF64"),
        lambda file: np.save(file, X),
        lambda file: np.savez(file, x=X),
    ],
)
def test_a_file_cut_anywhere_is_refused(tmp_path, save):
    path = tmp_path / "x"
    with path.open("wb") as file:
        save(file)
    whole = path.read_bytes()
    assert np.allclose(fx.read(path), X, atol=1e-4)
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        with pytest.raises(fx.FxdspError):
            fx.read(path)


def test_a_truncated_wav_says_how_much_is_left(tmp_path):
    path = pcm(tmp_path / "x.wav")
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(fx.FxdspError, match="truncated: it holds 8 of the 12 bytes"):
        fx.read(path)


def test_a_wav_written_to_a_pipe_states_no_size_and_is_read_whole(tmp_path):
    data = pcm(tmp_path / "x.wav").read_bytes()
    (tmp_path / "x.wav").write_bytes(data[:4] + b"\xff" * 4 + data[8:40] + b"\xff" * 4 + data[44:])
    assert fx.read(tmp_path / "x.wav").tolist() == X.tolist()


def test_a_clipped_recording_is_reported(tmp_path):
    with pytest.warns(fx.FxdspWarning, match="3 samples are at full scale, with a run at 1"):
        fx.read(pcm(tmp_path / "x.wav", np.array([5, 32767, 32767, 32767, 5], np.int16)))


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW"])
@pytest.mark.parametrize("limit", [-1, 1])
def test_clipping_is_reported_at_either_limit_of_each_encoding(tmp_path, subtype, limit):
    soundfile.write(tmp_path / "x.wav", np.array([0, 0.9, 0.9, 0.9, 1, 1, 1]) * limit, 8000, subtype)
    with pytest.warns(fx.FxdspWarning, match="3 samples are at full scale, with a run at 4"):
        fx.read(tmp_path / "x.wav")


def test_the_rate_follows_the_samples(tmp_path):
    x = fx.read(pcm(tmp_path / "x.wav"))
    assert [y.rate for y in (x[1:], x / 2, x.copy(), pickle.loads(pickle.dumps(x)), x[::2])] == [8000] * 4 + [
        4000
    ]
    assert isinstance(x.mean(), float)
    d = fx.read(pcm(tmp_path / "d.wav", rate=16000))
    with pytest.raises(fx.FxdspError, match="x has 8,000, d has 16,000"):
        fx.simulate(fx.algorithms.LMS(2, 0.1), fx.FLOAT64, x=x, d=d)
    with pytest.raises(fx.FxdspError, match="rate of 8,000, not 16,000"):
        fx.read(tmp_path / "x.wav", rate=16000)


@pytest.mark.parametrize("options", [{"format": "4"}, {"do_compression": True}, {"oned_as": "column"}])
def test_matlab_files_give_their_one_vector_and_rate(tmp_path, options):
    scipy.io.savemat(tmp_path / "x.mat", {"y": X, "Fs": 8192.0, "note": "text"}, **options)
    x = fx.read(tmp_path / "x.mat")
    assert (x.tolist(), x.rate) == (X.tolist(), 8192)


def test_a_scalar_beside_a_struct_does_not_pass_for_the_signal(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"capture": {"x": X}, "fs": 8000.0})
    with pytest.raises(fx.FxdspError, match="take a signal out of any struct"):
        fx.read(tmp_path / "x.mat")
    assert fx.read(tmp_path / "x.mat", column="fs").tolist() == [8000]


def test_a_damaged_matlab_file_does_not_end_the_process(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"x": X, "fs": 8000.0})
    whole = (tmp_path / "x.mat").read_bytes()
    for damaged in (whole[:200], whole[:145] + b"\xff" + whole[146:]):  # the second has wrong array flags
        (tmp_path / "x.mat").write_bytes(damaged)
        with pytest.raises(fx.FxdspError, match="truncated, or not a valid MATLAB file"):
            fx.read(tmp_path / "x.mat")


def test_variables_and_channels_are_chosen_by_name_and_index(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"far": RAW, "both": np.column_stack([X, -X])})
    with pytest.raises(fx.FxdspError, match="name one as the column: far, both"):
        fx.read(tmp_path / "x.mat")
    assert fx.read(tmp_path / "x.mat", column="far").tolist() == RAW.tolist()
    assert fx.read(tmp_path / "x.mat", column="far", format="Q1.15").tolist() == X.tolist()
    assert fx.read(tmp_path / "x.mat", column="both", channel=1).tolist() == (-X).tolist()


def test_a_matrix_keeps_its_shape(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"sos": X.reshape(2, 3)})
    np.save(tmp_path / "x.npy", X)
    assert fx.read(tmp_path / "x.mat", matrix=True).tolist() == X.reshape(2, 3).tolist()
    assert fx.read(tmp_path / "x.npy", matrix=True).tolist() == [X.tolist()]


def test_wide_integers_do_not_pass_through_doubles(tmp_path):
    np.save(tmp_path / "x.npy", np.array([2**64 - 1, 1], np.uint64))
    assert fx.read(tmp_path / "x.npy").tolist() == [2**64 - 1, 1]
    assert fx.read(tmp_path / "x.npy", format="u64/3").tolist() == [Fraction(2**64 - 1, 8), Fraction(1, 8)]


def test_interleaved_iq(tmp_path):
    expected = (X[::2] + 1j * X[1::2]).tolist()
    RAW.tofile(tmp_path / "x.cs16")
    X.astype("<f4").tofile(tmp_path / "x.cf32")
    RAW.astype(">i2").tofile(tmp_path / "x.iq")
    assert fx.read(tmp_path / "x.cs16").tolist() == fx.read(tmp_path / "x.cf32").tolist() == expected
    x = fx.read(tmp_path / "x.iq", dtype=">i2", format="s16/15", iq=True, rate=2e6)
    assert (x.tolist(), x.rate) == (expected, 2e6)
    with pytest.raises(fx.FxdspError, match="give its dtype"):
        fx.read(tmp_path / "x.iq")
    with pytest.raises(fx.FxdspError, match="ends in part of a value"):
        fx.read(tmp_path / "x.iq", dtype="f8")


@pytest.mark.parametrize(
    ("array", "options", "cause"),
    [
        (np.array([Fraction(1, 3)]), {}, "pickled Python objects"),
        (np.array(["1.5"]), {}, "not numbers"),
        (np.array([1, np.nan]), {}, "nan at index 1"),
        (np.zeros(0), {}, "holds no samples"),
        (np.zeros((2, 9)), {"channel": 0}, "a row a sample"),
        (X, {"format": "s16/15"}, "holds fractions"),
        (RAW, {"format": "s12/11"}, "from -32768 to 32767, which do not fit s12/11"),
    ],
)
def test_a_wrong_array_is_refused_with_its_cause(tmp_path, array, options, cause):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises(fx.FxdspError, match=cause):
        fx.read(tmp_path / "x.npy", **options)


def test_files_that_are_something_else(tmp_path):
    (tmp_path / "x.wav").write_text("<html>404</html>")
    (tmp_path / "x.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    causes = {
        "x.wav": "not a WAV file",
        "x.mat": "not a valid MATLAB file",
        "absent.wav": "No such file",
        ".": "Cannot read",
    }
    for name, cause in causes.items():
        with pytest.raises(fx.FxdspError, match=cause):
            fx.read(tmp_path / name)


def test_files_past_the_limit_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", 5)
    pcm(tmp_path / "x.wav")
    np.save(tmp_path / "x.npy", X)
    np.savez_compressed(tmp_path / "x.npz", X)
    scipy.io.savemat(tmp_path / "x.mat", {"x": X})
    RAW.tofile(tmp_path / "x.cs16")
    for path in tmp_path.iterdir():
        with pytest.raises(fx.FxdspError, match="6 values, over the limit of 5"):
            fx.read(path)


def test_a_dtype_does_not_turn_a_header_into_samples(tmp_path):
    soundfile.write(tmp_path / "x.wav", np.zeros(10), 8000)
    np.save(tmp_path / "x.npy", np.zeros(10))

    for name in ("x.wav", "x.npy"):
        with pytest.raises(fx.FxdspError, match="dtype is only for a binary file with no header"):
            fx.read(tmp_path / name, dtype="float32")


def test_an_iq_ending_keeps_its_meaning_in_another_byte_order(tmp_path):
    np.array([16384, -8192], ">i2").tofile(tmp_path / "x.cs16")

    assert fx.read(tmp_path / "x.cs16", dtype=">i2").tolist() == [0.5 - 0.25j]
    with pytest.raises(fx.FxdspError, match="dtype must be a type of number"):
        fx.read(tmp_path / "x.cs16", dtype="O")


@pytest.mark.parametrize("path", [None, "", "a\0", np.zeros(3)])
def test_what_is_no_path_is_refused(path):
    with pytest.raises(fx.FxdspError, match="takes the path of a file"):
        fx.read(path)


@pytest.mark.parametrize("size", [0, 0x7FFF_0000, 0x7FFF_EFFC, 0x7FFF_FFFF, 0x8000_0000])
def test_any_placeholder_for_the_size_of_a_piped_wav_reads_whole(tmp_path, size):
    data = pcm(tmp_path / "x.wav").read_bytes()
    outer, inner = ((size + extra).to_bytes(4, "little") for extra in (36, 0))
    (tmp_path / "x.wav").write_bytes(data[:4] + outer + data[8:40] + inner + data[44:])
    assert fx.read(tmp_path / "x.wav").tolist() == X.tolist()


def test_a_matlab_file_in_hdf5_gives_its_numbers_and_not_its_text_or_objects(tmp_path):
    pairs = np.array([[(2**40, -3), (5, 6)]], [("real", "<i8"), ("imag", "<i8")])
    variables = {"m": ("double", X.reshape(2, 3)), "z": ("int64", pairs), "Fs": ("double", [[16e3]])}
    variables |= {"note": ("char", np.uint16([[72, 105]])), "when": ("datetime", np.uint32([[1, 2, 3]]))}
    with h5py.File(tmp_path / "x.mat", "w", userblock_size=512) as file:
        file.create_group("#refs#")
        for name, (kind, values) in variables.items():
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_(kind)
    with (tmp_path / "x.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")

    m = fx.read(tmp_path / "x.mat", column="m", matrix=True)
    assert (m.tolist(), m.rate) == (X.reshape(2, 3).T.tolist(), 16000)
    assert fx.read(tmp_path / "x.mat", column="z").tolist() == [2**40 - 3j, 5 + 6j]
    with pytest.raises(fx.FxdspError, match=r"name one as the column: m, z\.$"):
        fx.read(tmp_path / "x.mat")


def test_arrays_are_found_after_objects_and_function_handles(tmp_path):
    scipy.io.savemat(tmp_path / "y.mat", {"y": X}, do_compression=True)
    added = (tmp_path / "y.mat").read_bytes()[128:]
    for name, column in (("mat-handle-a.mat", None), ("mat-object-a.mat", "y")):
        (tmp_path / name).write_bytes((Path(__file__).with_name("samples") / name).read_bytes() + added)
        assert fx.read(tmp_path / name, column=column).tolist() == X.tolist()


@pytest.mark.parametrize(
    ("datatype", "stored", "options", "expected"),
    [
        ("cf64_be", np.array([0.1, -0.3], ">f8"), {}, [0.1 - 0.3j]),
        ("ri32_le", np.array([2**31 - 1], "<i4"), {}, [1 - 2**-31]),
        ("cu8", np.uint8([0, 192]), {}, [-1 + 0.5j]),
        ("ci16_le", np.array([1024, -2048], "<i2"), {"format": "s12/11"}, [0.5 - 1j]),
    ],
)
def test_sigmf_gives_every_bit_by_either_name(tmp_path, datatype, stored, options, expected):
    about = {"core:datatype": datatype, "core:sample_rate": 2.4e6}
    (tmp_path / "x.sigmf-meta").write_text(json.dumps({"global": about}))
    stored.tofile(tmp_path / "x.sigmf-data")
    for path in tmp_path.iterdir():
        x = fx.read(path, **options)
        assert (x.tolist(), x.rate) == (expected, 2.4e6)
    for change, cause in (
        ({"core:num_channels": 3}, "truncated"),
        ({"core:trailing_bytes": 4}, "non-conforming"),
    ):
        (tmp_path / "x.sigmf-meta").write_text(json.dumps({"global": about | change}))
        with pytest.raises(fx.FxdspError, match=cause):
            fx.read(tmp_path / "x.sigmf-data", channel=0)
