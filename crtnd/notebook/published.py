"""Where users' copies of the first notebooks look for `crtnd.lessons.published`."""

from crtnd.lessons.published import *  # noqa: F403
