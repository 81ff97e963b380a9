"""The old home of `interruptible`."""

from streamvr.media.base.pyav import interruptible

__all__ = ["interruptible"]
