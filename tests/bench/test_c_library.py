"""The benchmark's C program, and the sizes that it measures."""

from bench.speed.c_library import PROGRAM, Case, run_c
from csifb_trainer import simulate, train
from csifb_trainer._export.image import images, read_places
from csifb_trainer._export.worker import run_at_width


def test_a_rank_2_encoder_at_32_ports_is_small(export, tmp_path):
    size = {"array": (16, 2), "num_subcarriers": 52, "cross_polarised": True, "ue_antennas": 4}
    model = train(simulate(600, **size), (16, 2), 600, codec="adaptive", subband=4)
    image, _ = export.images(model)
    program = export.build(PROGRAM, "libcsifb.a")
    case = Case(model, simulate(2, reports=4, seed=1, **size).reshape(8, 4, 32, 52), 539, 2)
    runs = [run_c(program, tmp_path, image, case, case.channels, mode, 0) for mode in ("stream", "rank")]
    assert program[-1].stat().st_size <= 400e3
    besides_scratch = runs[0].state_bytes - read_places(image).scratch_bytes
    assert 0 < besides_scratch < 8192
    for lanes in (2, 4, 8):  # whatever this processor has
        image = run_at_width(lanes, images, model, export.target.build)["encoder.tables"]
        assert len(image) + read_places(image).scratch_bytes + besides_scratch <= 400e3, lanes
    predicting = export.build(PROGRAM, "-DPREDICTOR", "libcsifb.a", name="predicting")
    runs.append(run_c(predicting, tmp_path, export.images(model)[0], case, case.channels, "whole job", 0))
    assert program[-1].stat().st_size + 10e3 < predicting[-1].stat().st_size <= 400e3
    assert all(500 < one.stack_bytes <= 16e3 for one in runs)
