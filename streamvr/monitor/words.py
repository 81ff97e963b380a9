"""What a camera's card says. Its reader owns the camera, and need not know how video is coded."""

from collections.abc import Sequence
from typing import Literal, NamedTuple


class Condition(NamedTuple):
    name: str
    tone: Literal["good", "warn", "bad", "idle"]
    advice: str = ""


class Flaw(NamedTuple):
    looks: str  # The picture is ...
    remedy: str  # streamvr ...
    done: str


_AGAIN = "restart streamvr, or reload its cameras"
_TRYING = "streamvr keeps trying."

LIVE = Condition("Live", "good")
RUNNING = Condition("Running", "good")
FINISHED = Condition("Finished", "idle")
CONNECTING = Condition("Connecting", "warn")
DROPPING = Condition(
    "Live, but skipping frames", "warn", "If this lasts, give it a faster preset or a smaller stream."
)
NOT_SENDING = Condition("Live, but not sent on", "warn", f"Check the server that it goes to. {_TRYING}")
NOT_RECORDING = Condition(
    "Not recording", "bad", "Check that the disk is there, has room and can be written."
)
FAULTY = Condition("Faulty", "bad", "Mend the cause that the card names.")
UNREACHABLE = Condition("Unreachable", "bad", f"Check the camera's address, power and network. {_TRYING}")
NO_SIGNAL = Condition("No signal", "bad", f"If this lasts, check the camera's power and network. {_TRYING}")
ENDED = Condition("Ended", "bad", f"The video is over. To open it again, {_AGAIN}.")
FAILED = Condition("Failed", "bad", f"It is not tried again. Mend the cause, then {_AGAIN}.")

# Causes that call for advice of their own, by a part of the source's message.
_FAILURES = {
    "user name or password": Condition(
        "Wrong password", "bad", f"Correct the user name or password, then {_AGAIN}."
    ),
}
_OUTAGES = {
    "its worker": Condition("Restarting", "bad", "The camera is not at fault. If this recurs, read the log."),
    "no such stream": Condition("No such stream", "bad", f"Check the path in the address. {_TRYING}"),
    "video arrives": Condition("No picture", "bad", f"Check the camera's video settings. {_TRYING}"),
}

BLOCKY = Flaw("blocky", "smooths the blocks", "deblocked")
DARK = Flaw("dark", "brightens it", "brightened")
TINTED = Flaw("tinted", "corrects the colour", "white-balanced")
FLICKERING = Flaw("flickering at times", "steadies the light", "deflickered")
INTERLACED = Flaw("interlaced", "removes the combing", "deinterlaced")


def noisy(sigma: float | None) -> Flaw:
    degree = "" if sigma is None else "slightly " if sigma < 3 else "very " if sigma >= 10 else ""
    return Flaw(f"{degree}noisy", "removes the noise", "denoised")


def failure(error: str) -> Condition:
    """Of a camera that has been given up."""
    return next((condition for cause, condition in _FAILURES.items() if cause in error), FAILED)


def outage(fault: str, *, has_worked: bool) -> Condition:
    """Of a camera that is still being tried."""
    otherwise = NO_SIGNAL if has_worked else UNREACHABLE
    return next((condition for cause, condition in _OUTAGES.items() if cause in fault), otherwise)


def picture(flaws: Sequence[Flaw], *, examined: bool, damaged_frames: int) -> str:
    """What is wrong with it."""
    verdict = _listed([flaw.looks for flaw in flaws]) or "good enough as it is"
    return _sentences(
        f"The picture is {verdict}." if flaws or examined else "",
        f"Parts of {_counted(damaged_frames, 'frame')} were lost on the way." if damaged_frames else "",
    )


def action(mended: Sequence[Flaw], *, off: bool, copied: bool, damaged_frames: int) -> str:
    """What is done about it."""
    remedies = [flaw.remedy for flaw in mended] + ["fills in what is lost"] * bool(damaged_frames)
    return _sentences(
        "Cleaning is switched off." if off else "",
        f"streamvr {_listed(remedies)}." if remedies else "It is passed on untouched." if copied else "",
    )


def done(mended: Sequence[Flaw]) -> str:
    """The same in the field's terms."""
    cleaning = [flaw.done for flaw in mended if flaw.done in ("denoised", "deblocked")]
    others = [flaw.done for flaw in mended if flaw.done not in cleaning]
    return ", ".join(filter(None, (_listed(cleaning), *others))).capitalize()


def output(*, recording: bool, bytes_in: int, bytes_out: int, players: int) -> str:
    """What becomes of it."""
    percent = round(100 * (bytes_in - bytes_out) / bytes_in) if bytes_in else 0
    size = f"{abs(percent)}% {'smaller' if percent > 0 else 'larger'} than the original"
    if percent > 0:
        size += f" ({_bytes(bytes_in - bytes_out)} {'of disk ' * recording}saved)"
    if recording:
        kept = f"Recording, {size}." if percent else "Recording."
    else:
        kept = f"The video is {size}." if percent else ""
    return _sentences(kept, f"{_counted(players, 'player')} connected." if players else "")


def _listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))


def _sentences(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _bytes(count: int) -> str:
    power = min(4, max(1, (len(str(count)) - 1) // 3))
    return f"{count / 1000**power:.1f} {' kMGT'[power]}B"
