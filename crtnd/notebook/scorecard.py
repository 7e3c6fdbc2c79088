"""Where users' copies of the first notebooks look for `crtnd.lessons.scorecard`."""

from crtnd.lessons.scorecard import *  # noqa: F403
