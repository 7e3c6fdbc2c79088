"""Where users' copies of the first notebooks look for `crtnd.lessons.formulas`."""

from crtnd.lessons.formulas import *  # noqa: F403
