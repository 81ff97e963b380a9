"""Whether a file is copied, filtered or held, and how it is then encoded."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from streamvr.media.output.containers import container_for
from streamvr.node import Quiet
from streamvr.nodes.denoise import Denoise
from streamvr.nodes.encode import Encode
from streamvr.trial.encoding import USUAL_SPREAD, Encoding, Quality
from streamvr.trial.sampling import Footage
from streamvr.trial.trials import Trial, filtering_trial, holding_trial
from streamvr.trial.tuning import Goal, Try, tuned

_HOLDING = Goal(Quality(12, 12 + USUAL_SPREAD), 0.99, 0.9, 0.08, least_moving_db=38, coarsest=Quality(28, 28))
_FILTERING = Goal(Quality(13, 13 + USUAL_SPREAD), 0.99, 0.98, 0.08)
_SHRINKING = Goal(
    Quality(23, 32), 0.9, 0.96, 0.9, least_moving_db=35, coarsest=Quality(26, 32), smallest=True
)
_LEAST_HELD_DB = 1.0  # a score can't tell every faint movement from noise
_STRONG_NOISE = 8.0  # in squared levels: what moves needs the denoiser too
_USUAL_GOP_S = 10
_KEPT_CODECS = {"h264": "libx264", "hevc": "libx265"}


@dataclass(frozen=True)
class Plan:
    """An encode that a trial has shown to be worth making."""

    trial: Trial
    goal: Goal
    encoding: Encoding
    tried: Try
    denoise: dict[str, Any] = field(default_factory=lambda: {"strength": 0})  # that node's options
    holds: bool = True


@dataclass(frozen=True)
class Decision:
    reason: str  # what was found, in plain words
    plan: Plan | None = None  # None for a copy


def decide(footage: Footage, denoise: Denoise, sink: Encode) -> Decision:
    """For the best picture in no more bytes than the input's."""
    # The trial shows whether it pays, so fainter noise is tried too. A sample's size must not set the preset.
    options = {
        "least_sigma": denoise.least_sigma / 2,
        "preset": denoise.preset_for(False, footage.first.luma.size),
    }
    denoise = denoise.model_copy(update=options)
    if denoise.remembers and (plan := _holding(footage, denoise, sink, options)):
        gain_db = plan.tried.score.gain_db
        return Decision(f"the camera is fixed, and its still parts gained {gain_db:.1f} dB in a trial", plan)
    trial = filtering_trial(footage, denoise, context := Quiet(), _USUAL_GOP_S)
    if not trial.removed:
        return Decision("the video has neither noise nor compression artefacts to speak of")
    counts = context.counts
    fault = "noise" if counts["denoised_frames"] >= counts["deblocked_frames"] else "compression artefacts"
    encoding = Encoding(sink, footage.first)
    if trial.removed > 0 and (tried := tuned(_FILTERING, partial(trial.attempt, encoding))):
        plan = Plan(trial, _FILTERING, encoding, tried, options, holds=False)
        return Decision(f"the video has {fault}, and a trial came out better at no more bytes", plan)
    return Decision(
        f"the video has some {fault}, but in a trial an encode of its size lost more than restoring gained"
    )


def decide_to_shrink(footage: Footage, sink: Encode) -> Decision:
    """For the fewest bytes in which a fixed camera's picture is no worse."""
    if not (trial := holding_trial(footage)):
        return Decision("the camera moves, or little in its view is still, so it can't be shrunk")
    sink = sink.model_copy(update={"codec": sink.codec or _codec_to_keep(footage, sink)})
    encoding = Encoding(sink, footage.first, trial.scene, quick=True)
    if trial.removed > 0 and (tried := tuned(_SHRINKING, partial(trial.attempt, encoding))):
        return Decision("what is still is stored once", Plan(trial, _SHRINKING, encoding, tried))
    return Decision("shrinking would save less than a tenth without harming the picture")


def _holding(footage: Footage, denoise: Denoise, sink: Encode, options: dict[str, Any]) -> Plan | None:
    trial = holding_trial(footage)
    if not trial or trial.removed < trial.noise * (1 - 10 ** (-_LEAST_HELD_DB / 10)):
        return None
    filters = {"strength": 0}
    if trial.noise >= _STRONG_NOISE and (denoised := holding_trial(footage, denoise)):
        trial, filters = denoised, options
    encoding = Encoding(sink, footage.first, trial.scene)
    tried = tuned(_HOLDING, partial(trial.attempt, encoding))
    if not tried or tried.score.gain_db < _LEAST_HELD_DB:
        return None
    return Plan(trial, _HOLDING, encoding, tried, filters)


def _codec_to_keep(footage: Footage, sink: Encode) -> str | None:
    codec = _KEPT_CODECS.get(footage.first.codec or "", "libx264")
    return None if container_for(sink.location, sink.format, None).muxer == "webm" else codec
