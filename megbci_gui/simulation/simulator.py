"""A scanner with a person in it, on the caller's clock."""

from dataclasses import replace

import numpy as np

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import FloatArray, Point
from megbci_gui.simulation.body import Body
from megbci_gui.simulation.disturbances import during
from megbci_gui.simulation.helmets import SYSTEMS, make_header_live, make_info
from megbci_gui.simulation.mind import Briefing
from megbci_gui.simulation.options import Spans, parse_spec
from megbci_gui.simulation.person import Person
from megbci_gui.simulation.scanner import Scanner, received_code
from megbci_gui.sources.base import Block
from megbci_gui.tasks.scene import Scene

_HEAD_POSITION_SECONDS = 1.0


class Simulator:
    """Sees what a person would see, and answers with samples and joystick movement.

    Times are seconds from the first sample, and only rise. The samples depend on the spec, the
    seed and what was shown and written, but not on how they are read.
    """

    def __init__(self, spec: str, seed: int, mains_hz: float = 60.0) -> None:
        helmet, self._options = parse_spec(spec)
        if seed < 0:
            raise MegbciError(f"The seed is {seed}; it must be 0 or above.")
        options, self._system = self._options, SYSTEMS[helmet]
        if options.hpi and helmet != "vectorview":
            raise MegbciError(f"{spec}: only vectorview has the option hpi; leave it out.")
        self.info = make_info(helmet, 0.0, options.hpi)
        self.info["line_freq"] = mains_hz
        person_rng, body_rng, scanner_rng = np.random.default_rng(
            [seed, options.person, options.day] if options.person or options.day else seed
        ).spawn(3)
        self._person = Person(person_rng, options.keyboard)
        self._body = Body(self._person, options, self._system.sfreq, body_rng)
        self._scanner = Scanner(helmet, options, self.info, self._body, scanner_rng)
        self.info["dev_head_t"]["trans"] = self._scanner.head_position
        if options.hpi:
            make_header_live(self.info)
        if options.empty:
            self.info["dev_head_t"] = None
        self._header = self.info.copy() if options.stopped else None
        self._briefing: Briefing | None = None
        self._head_position_due = 0.0
        self._was_stopped = False

    @property
    def next_block_time(self) -> float:
        """When `read` will next have a block."""
        last_sample = self._scanner.n_samples + self._options.block - 1
        return last_sample / self._system.sfreq + self._options.stream_delay / 1000

    def hear(self, briefing: Briefing | None) -> None:
        """Tell the person what to do, from the next scene on. None means rest."""
        self._briefing = briefing

    def show(self, time: float, scene: Scene, patch: bool) -> None:
        """Flip the screen to `scene`, with the photodiode's patch lit or dark."""
        self._person.show(time + self._options.light_delay / 1000, scene, self._briefing)
        self._scanner.light.set(time, patch)

    def play(self, time: float, seconds: float, pitch_hz: float) -> None:
        """Start a sound of this length and pitch."""
        self._body.hearing.hear(time, seconds, pitch_hz)

    def use_desk(self, position: Point, buttons: int) -> None:
        """Take a real person's mouse and keys. Only the option `keyboard` heeds them."""
        self._person.desk = position, buttons

    def set_trigger(self, time: float, code: int) -> None:
        """Put `code` on the trigger lines, where it stays until the next."""
        self._scanner.trigger.set(time, received_code(code, self._options))

    def joystick(self, time: float) -> tuple[Point, int]:
        """The joystick's position, -1 to 1 with up positive, and its buttons."""
        return self._body.joystick(time)

    def prepare(self) -> None:
        """Do most of the next block's work now, so that it comes on time. This is optional."""
        self._scanner.prepare(self._options.block)

    def read(self, until: float) -> Block | None:
        """The whole blocks that have arrived by `until`, as one; None if there are none."""
        blocks = []
        while self.next_block_time <= until + 1e-9:
            if not self._is_now_in(self._options.stopped):
                blocks.append(self._scanner.take(self._options.block))
            elif blocks:
                break
            else:
                self._scanner.take(self._options.block)
                self._was_stopped = True
        if not blocks:
            return None
        time = (self._scanner.n_samples - 1) / self._system.sfreq
        block = Block(np.hstack(blocks), time, dev_head_t=self._position_to_send(time))
        if self._was_stopped:
            self._was_stopped = False
            return replace(block, gap="the measurement was restarted", header=self._header)
        return block

    def _is_now_in(self, spans: Spans) -> bool:
        now = self._scanner.n_samples / self._system.sfreq
        return bool(spans and during(spans, np.array([now]))[0])

    def _position_to_send(self, time: float) -> FloatArray | None:
        options = self._options
        if not self._system.streams_head_position or options.hpi or options.empty:
            return None
        if time < self._head_position_due or self._is_now_in(options.coils_off):
            return None
        self._head_position_due = time + _HEAD_POSITION_SECONDS
        return self._scanner.head_position.copy()
