"""Denoises a stack of grey frames with a VapourSynth filter, and prints the seconds that it took.

usage: _vapoursynth.py dfttest2|vbm3d STRENGTH IN.npy OUT.npy    (under a Python that has the filters)
"""

import sys
import time

import numpy as np
import vapoursynth as vs


def filtered(clip: vs.VideoNode, name: str, strength: float) -> vs.VideoNode:
    if name == "dfttest2":
        import dfttest2

        return dfttest2.DFTTest(clip, sigma=strength, backend=dfttest2.Backend.CPU())
    floats = clip.resize.Point(format=vs.GRAYS, range_in=1, range=1)
    options = {"sigma": [strength], "radius": 3, "block_step": [4]}
    final = vs.core.bm3dcpu.BM3Dv2(floats, ref=vs.core.bm3dcpu.BM3Dv2(floats, **options), **options)
    return final.resize.Point(format=vs.GRAY8, range_in=1, range=1)


def main(name: str, strength: str, source: str, target: str) -> None:
    stack = np.load(source)

    def load(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        np.copyto(np.asarray((frame := f.copy())[0]), stack[n])
        return frame

    empty = vs.core.std.BlankClip(
        format=vs.GRAY8, length=len(stack), height=stack.shape[1], width=stack.shape[2]
    )
    clip = filtered(empty.std.ModifyFrame(empty, load), name, float(strength))
    began = time.perf_counter()
    np.save(target, [np.array(frame[0]) for frame in clip.frames(close=True)])
    print(time.perf_counter() - began)


main(*sys.argv[1:])
