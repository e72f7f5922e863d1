"""The render modes."""

from typing import TYPE_CHECKING, Any

import gymnasium
from gymnasium.error import ResetNeeded

from aoip_gym.drawing.history import History, Setting
from aoip_gym.engine.batch import Batch
from aoip_gym.stored.recipes import State
from aoip_gym.support.arrays import Ints
from aoip_gym.support.checks import choice

if TYPE_CHECKING:
    from aoip_gym.drawing.picture import Picture

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 10}


class Viewed:
    """``render`` and ``close`` for an environment that has one `Viewer`, or none."""

    _viewer: "Viewer | None"

    def render(self) -> Any:
        """Text or an RGB picture of the recent slots, as `render_mode` says."""
        if self._viewer is None:
            gymnasium.logger.warn("render() needs an environment made with a render_mode")
            return None
        return self._viewer.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._viewer is not None:
            self._viewer.close()


class Viewer:
    """Follows one environment of a batch, and renders it.

    Attributes:
        setting: How that environment plays its network.
    """

    setting = Setting()

    def __init__(self, mode: str, env: int) -> None:
        self._mode = choice("render_mode", mode, RENDER_METADATA["render_modes"])
        self._env = env
        self.history: History | None = None
        self._picture: Picture | None = None
        self._window: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_picture": None, "_window": None}

    def saved(self) -> State | None:
        """What a pickle keeps of the episode, if one has begun."""
        return self.history.saved() if self.history else None

    def resume(self, batch: Batch, saved: State) -> None:
        """Follow a batch that has been restored to the middle of an episode."""
        self.history = History(batch, self._env, self.setting)
        self.history.resume(saved)

    def begin(self, batch: Batch) -> None:
        """Note a reset."""
        self.history = History(batch, self._env, self.setting)
        self._show()

    def record(
        self, batch: Batch, choices: Ints | None = None, average: float | None = None
    ) -> None:
        """Note the slot that the batch has just played.

        Args:
            choices: Under random access, each node's channel, or 0 if it waited.
            average: The episode's mean cost, if the batch does not know it.
        """
        assert self.history is not None
        self.history.add(batch, self._env, choices, average)
        self._show()

    def _show(self) -> None:
        if self._mode == "human":
            self.render()

    def render(self) -> Any:
        """The frame as text or as an array; or None, having shown it."""
        if self.history is None:
            raise ResetNeeded("call reset() before render()")
        if self._mode == "rgb_array":
            return self._pixels(self.history)
        if self._mode == "human" and self._window is None:
            self._window = _open_window()
        if self._window:
            self._window.set_data(self._pixels(self.history))
            self._window.figure.canvas.draw_idle()
            self._window.figure.canvas.start_event_loop(0.5 / RENDER_METADATA["render_fps"])
            return None
        from aoip_gym.drawing.text import text_frame

        if self._mode == "ansi":
            return text_frame(self.history)
        print(text_frame(self.history))
        return None

    def _pixels(self, history: History) -> Any:
        from aoip_gym.drawing.picture import Picture

        if self._picture is None or self._picture.history is not history:
            self._picture = Picture(history)
        return self._picture.draw()

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window:
            from matplotlib import pyplot

            pyplot.close(self._window.figure)
        self._window = None
        self._picture = None


def _open_window() -> Any:
    """The image in a new window, or False if there is no display."""
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(9.6, 7.2), dpi=100)
    if figure.canvas.required_interactive_framework is None:
        pyplot.close(figure)
        gymnasium.logger.warn("there is no display, so render_mode='human' prints text")
        return False
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    figure.show()
    return axes.imshow([[(255, 255, 255)]], aspect="auto")
