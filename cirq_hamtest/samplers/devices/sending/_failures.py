"""What an error says of its job, and what the user can do about it."""

import enum
import re
from http import HTTPStatus

import requests
from cirq_google.engine import EngineException
from cirq_google.engine.stream_manager import StreamError
from google.api_core.exceptions import GoogleAPICallError

# Engine reports a failed job as a bare RuntimeError, with the code in its text.
_FAILED_JOB = re.compile(r"failed\. ([A-Z_]+)\b|failed in state ([A-Z_]+)")
_PASSING_CODES = {
    "CODE_UNSPECIFIED",
    "READ_PROGRAM_UNKNOWN_ERROR",
    "READ_RUN_CONTEXT_UNKNOWN_ERROR",
    "SCHEDULING_EXPIRED",
    "SYSTEM_ERROR",
}
# Other samplers word these in their own ways. The last three are from Cirq's validator.
_LASTING_TEXT = re.compile(
    "INVALID_PROGRAM|INVALID_RUN_CONTEXT|FAILED_PRECONDITION|CANCELLED"
    "|exceeds the limit of|must measure at least|requested total repetitions"
)
_UNANSWERED = (408, 409, 500, 502, 503, 504)
# The other vendors' clients use requests, whose errors are not Python's own. A proxy's error page
# comes as a reply that is not JSON.
_BROKEN_REQUESTS = (
    requests.ConnectionError,
    requests.Timeout,
    requests.JSONDecodeError,
    requests.exceptions.ChunkedEncodingError,
)

_ACCESS = "Check the project's access to the processor, and your credentials."
_REMEDIES = {
    "INVALID_PROGRAM": (
        "Check that the device is that of the processor's configuration, and the box's gates, tags "
        "and duration; sampler.compile(circuit) shows what is sent."
    ),
    "INVALID_RUN_CONTEXT": "Check that the processor allows that many repetitions in one job.",
    "CANCELLED": "If that was not meant, run again.",
    "FAILED_PRECONDITION": "Check that the processor is open to you, and has that configuration.",
    "PERMISSION_DENIED": _ACCESS,
}
_HTTP_REMEDIES: dict[int | None, str] = {
    HTTPStatus.BAD_REQUEST: _REMEDIES["INVALID_PROGRAM"],
    HTTPStatus.UNAUTHORIZED: _ACCESS,
    HTTPStatus.FORBIDDEN: _ACCESS,
    HTTPStatus.NOT_FOUND: "Check the names of the project, the processor and its configuration.",
}


class FailureKind(enum.Enum):
    LASTING = "Sending the job again would change nothing."
    FAILED = "The job gave nothing, and another may do better."
    UNKNOWN = "The job may still run, and be paid for."


def kind_of(error: Exception) -> FailureKind:
    code = http_code(error)
    if code == HTTPStatus.TOO_MANY_REQUESTS:
        # Only the result stream raises Google's own class, and it does so for all jobs on it.
        return FailureKind.UNKNOWN if isinstance(error, GoogleAPICallError) else FailureKind.FAILED
    if code is not None:
        return FailureKind.UNKNOWN if code in _UNANSWERED else FailureKind.LASTING
    if isinstance(error, EngineException | StreamError | ConnectionError | TimeoutError):
        return FailureKind.UNKNOWN
    if isinstance(error, _BROKEN_REQUESTS):
        return FailureKind.UNKNOWN
    if type(error) is not RuntimeError:
        return FailureKind.LASTING
    if has_ended(error):
        return FailureKind.FAILED if _failure_code(error) in _PASSING_CODES else FailureKind.LASTING
    if "timed out" in str(error).lower():
        return FailureKind.UNKNOWN
    return FailureKind.LASTING if _LASTING_TEXT.search(str(error)) else FailureKind.FAILED


def has_ended(error: Exception) -> bool:
    """Whether the error is the job's own verdict, and not one of the way to it."""
    return type(error) is RuntimeError and bool(_failure_code(error))


def _failure_code(error: Exception) -> str:
    found = _FAILED_JOB.search(str(error))
    return found[1] or found[2] if found else ""


def http_code(error: Exception) -> int | None:
    """As Google's errors, IonQ's and those of requests each hold it."""
    codes = (
        getattr(error, "code", None),
        getattr(error, "status_code", None),
        getattr(getattr(error, "response", None), "status_code", None),
    )
    return next((code for code in codes if isinstance(code, int)), None)


def explained(error: Exception, job: str, advice: str) -> Exception:
    """A lasting error with its job and its remedy, of the class that callers would catch."""
    remedies = (remedy for code, remedy in _REMEDIES.items() if code in str(error))
    remedy = next(remedies, _HTTP_REMEDIES.get(http_code(error), "Mend that, and run again."))
    cause = str(error).rstrip(".")
    message = f"{job} failed for good, and was not sent again: {cause}. {remedy} {advice}".strip()
    if type(error) is EngineException:
        better: Exception = EngineException(message, error.code)
    elif type(error) is RuntimeError or isinstance(error, GoogleAPICallError):
        better = type(error)(message)
    else:
        error.add_note(message)
        return error
    better.__cause__ = error
    return better
