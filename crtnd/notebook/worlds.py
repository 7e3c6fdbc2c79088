"""Where users' copies of the first notebooks look for `crtnd.lessons.worlds`."""

from crtnd.lessons.worlds import *  # noqa: F403
