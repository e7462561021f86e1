"""Finding the devices that the user means."""

import os
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import Any, TypeVar

from stochjax.errors import InputError
from stochjax.lazy import jax

T = TypeVar("T")
Device = Any  # A `jax.Device`, or the name of one, which is looked up when a program first needs it.
DeviceChoice = str | Device | Sequence[Device] | None
_WITH_FLOAT64 = "cpu", "gpu", "cuda", "rocm"  # Every bound rests on it.
_MOST_HALVINGS = 4
_halvings: Counter[str] = Counter()  # Of each device's blocks, since it ran out of memory.


def resolve(choice: DeviceChoice) -> list[Device]:
    """Return the devices named by "cpu", "gpu", "gpu:1", a JAX device or a list of these; or JAX's default."""
    if choice is None:
        default = getattr(jax.config, "jax_default_device", None) or jax.local_devices()[0]
        return resolve(default if getattr(default, "platform", default) in _WITH_FLOAT64 else host())
    if isinstance(choice, jax.Device):
        if choice.platform not in _WITH_FLOAT64:
            raise InputError(f"device is a {choice.platform}, which has no float64. Use 'cpu' or 'gpu'.")
        return [choice]
    if isinstance(choice, list | tuple) and choice:
        devices = [device for part in choice for device in resolve(part)]
        if len({device.platform for device in devices}) > 1:
            raise InputError("device lists more than one kind of device. Use only CPUs or only GPUs.")
        return devices
    platform, index = parse(choice)
    try:
        return [jax.local_devices(backend=platform)[index]]
    except (RuntimeError, IndexError):
        found = ", ".join(f"{device.platform}:{i}" for i, device in enumerate(jax.local_devices()))
        advice = ' For an NVIDIA GPU, run in your copy of stochjax: pip install ".[cuda13]"' * (platform == "gpu")
        raise InputError(f"device is {choice!r}, but JAX finds no such device. It has {found}.{advice}") from None


def chosen(choice: DeviceChoice) -> list[Device]:
    """Like `resolve`, but the CPU stays a name where that spares importing JAX."""
    if "jax" not in sys.modules and not os.environ.get("JAX_DEFAULT_DEVICE"):
        only_cpu = os.environ.get("JAX_PLATFORMS") == "cpu" or not any(map(find_spec, ("jax_plugins", "libtpu")))
        if choice == "cpu" or (choice is None and only_cpu):
            return ["cpu"]
    return resolve(choice)


def name(device: Device) -> str:
    """Return the name by which another process finds its own such device."""
    if isinstance(device, str) or not isinstance(device, jax.Device):
        return "{}:{}".format(*parse(device))
    return f"{device.platform}:{jax.local_devices(backend=device.platform).index(device)}"


def platform_of(device: Device) -> str:
    return parse(device)[0] if isinstance(device, str) else device.platform


def parse(choice: Any) -> tuple[str, int]:
    """Split a device's name into its platform and its index."""
    platform, _, index = str(choice).lower().replace("cuda", "gpu").partition(":")
    if not isinstance(choice, str) or platform not in ("cpu", "gpu") or not (index or "0").isdecimal():
        raise InputError(f"device is {choice!r}, but it must be 'cpu', 'gpu', 'gpu:1', a JAX device or a list of them.")
    return platform, int(index or 0)


def host() -> Device:
    """The device for one-off set-up work."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # The user has switched JAX's CPU backend off.
        return jax.local_devices()[0]


def memory_budget(device: Device) -> int:
    """The bytes that one block's arrays may take."""
    if platform_of(device) == "cpu":
        return 1 << 27
    device = resolve(device)[0] if isinstance(device, str) else device
    return (device.memory_stats() or {}).get("bytes_limit", 1 << 32) // 16 >> _halvings[str(device)]


class DeviceFull(InputError, MemoryError):
    pass


def with_room(work: Callable[[], T], device: Device) -> T:
    """If a device runs out of memory, do the work again in smaller blocks. They make the same realizations."""
    while True:
        try:
            return work()
        except RuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
            full = str(resolve(device)[0] if isinstance(device, str) else device)
            if platform_of(device) == "cpu" or _halvings[full] >= _MOST_HALVINGS:
                raise DeviceFull(f"JAX ran out of memory on {full}. Free some, or use engine='host'.") from None
            _halvings[full] += 1
