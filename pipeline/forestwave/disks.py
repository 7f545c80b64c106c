"""Finds out what a file system can do, and the true cause when it fails."""

import errno
import os
import sys
import tempfile
from pathlib import Path

#: What `flock` answers where there is none: on Lustre without the option, or NFS without its lock daemon.
NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
FULL = (errno.ENOSPC, errno.EDQUOT)

_FAULTS_OF_THE_FILE = (errno.ENOENT, errno.EISDIR, errno.ENOTDIR, errno.EINVAL, errno.EIO, errno.EBADMSG)
_HDF5_LOCKS = "HDF5_USE_FILE_LOCKING"
_NO_LOCKS_ADVICE = (
    f"this file system has no locks, and the netCDF library wants one. Set {_HDF5_LOCKS}=FALSE before Python starts"
)
_REMEDIES = {
    errno.ENOSPC: "the disk is full. Make room",
    errno.EDQUOT: "your quota on the disk is used up. Make room",
    errno.EACCES: "permission is denied. Check the permissions",
    errno.EROFS: "the file system is read-only. Choose another place",
}


def _lock_refusal(file: Path) -> int | None:
    """The error number with which a reader's lock on a file is refused, if it is."""
    try:
        import fcntl

        with file.open("rb") as handle:
            fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except ImportError:  # Windows
        return None
    except OSError as error:
        return error.errno
    return None


def do_without_hdf5_locks(file: Path | None = None) -> None:
    """HDF5 locks a file even to read it, and fails where it cannot. Our own files are renamed into place when whole.

    Given a file, this acts only if its file system has no locks. Once netCDF4 has been imported it is too late.
    """
    if "netCDF4" not in sys.modules and (file is None or _lock_refusal(file) in NO_LOCKS):
        os.environ.setdefault(_HDF5_LOCKS, "FALSE")


def _is_from_the_system(error: BaseException) -> bool:
    """netCDF4 raises OSError for its own faults too, with negative numbers."""
    return isinstance(error, OSError) and (error.errno or 0) > 0


def in_words(error: BaseException) -> str:
    """The cause of an error, with the remedy if that is known."""
    if isinstance(error, OSError) and _is_from_the_system(error):
        return _REMEDIES.get(error.errno or 0, str(error.strerror))
    return str(error)


def obstacle_to_reading(error: BaseException, netcdf_file: Path | None = None) -> str | None:
    """What kept a file from being read, or None if the fault lies in the file itself."""
    refusal = netcdf_file and _lock_refusal(netcdf_file)
    if refusal in NO_LOCKS and os.environ.get(_HDF5_LOCKS, "").upper() not in ("FALSE", "0"):
        return _NO_LOCKS_ADVICE
    if refusal == errno.EWOULDBLOCK:
        return "another program has it open for writing. Close it there"
    if isinstance(error, OSError) and _is_from_the_system(error) and error.errno not in _FAULTS_OF_THE_FILE:
        return _NO_LOCKS_ADVICE if error.errno in NO_LOCKS else in_words(error)
    return None


def obstacle_to_writing(error: BaseException, scratch: Path) -> str:
    """Why `scratch` could not be written. netCDF4 says "HDF error" or "Permission denied" whatever the cause."""
    if _is_from_the_system(error) and not isinstance(error, PermissionError):
        return _NO_LOCKS_ADVICE if getattr(error, "errno", None) in NO_LOCKS else in_words(error)
    try:
        with scratch.open("ab") if scratch.is_file() else tempfile.TemporaryFile(dir=scratch.parent) as trial:
            trial.write(os.urandom(1 << 20))
            trial.flush()
            os.fsync(trial.fileno())
    except OSError as cause:
        return in_words(cause)
    return _NO_LOCKS_ADVICE if _lock_refusal(scratch) in NO_LOCKS else in_words(error)
