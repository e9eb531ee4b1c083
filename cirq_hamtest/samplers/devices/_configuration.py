"""The device of an Engine sampler. Its configuration may have only a part of the chip."""

import cirq
import cirq_google
from cirq_google.engine import EngineException, processor_config

from cirq_hamtest import _checks


def configured_device(sampler: cirq_google.ProcessorSampler) -> cirq.Device | None:
    """None if the processor has no configurations, or does not describe this one."""
    revision: processor_config.DeviceConfigRevision | None = None
    if sampler.snapshot_id:
        revision = processor_config.Snapshot(sampler.snapshot_id)
    elif sampler.run_name:
        revision = processor_config.Run(sampler.run_name)
    try:
        config = sampler.processor.get_config(revision, sampler.device_config_name)  # type: ignore[attr-defined]
    except (AttributeError, NotImplementedError):
        return None
    except (EngineException, ValueError) as error:
        config, cause = None, str(error)
    else:
        cause = "Engine has none of that name"
    if config is not None:
        return config.effective_device
    if sampler.device_config_name and isinstance(sampler.processor, cirq_google.EngineProcessor):
        _checks.warn(
            f"The qubits and gates of the configuration {sampler.device_config_name!r} are not "
            f"known ({cause}), so circuits may use some that it lacks. Check its name, and its "
            "run or snapshot."
        )
    return None


def whole_chip(sampler: cirq_google.ProcessorSampler) -> cirq.Device:
    try:
        return sampler.processor.get_device()
    except (AttributeError, ValueError) as error:
        raise ValueError(
            f"The sampler's processor gives no device to compile for ({error}). Nothing was sent. "
            "Pass DeviceSampler(sampler, device) instead."
        ) from error


def is_whole_chip(device: cirq.Device, sampler: cirq_google.ProcessorSampler) -> bool:
    try:
        return device == whole_chip(sampler)
    except ValueError:
        return False
