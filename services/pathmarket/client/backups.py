"""The methods for backup and restore."""

from collections.abc import Iterable

from pathmarket import v1
from pathmarket.client.binding import operation, streaming
from pathmarket.client.calls import Steps, Stream, call
from pathmarket.client.session import Session
from pathmarket.model.errors import invalid


class Backups(Session):
    @streaming
    def backup(self) -> Stream[v1.BackupMarketResponse]:
        """The whole market at one revision, in parts. `formats.backups.write_backup` keeps them in a file."""
        return Stream(v1.BackupMarketRequest(), v1.BackupMarketResponse)

    @operation
    def restore(self, backup: Iterable[v1.BackupMarketResponse], *, replace: bool = False) -> Steps[int]:
        """Put a backup in the market's place, all at once, and return its revision."""
        parts = iter(backup)
        part = next(parts, v1.BackupMarketResponse())
        start = v1.StartRestoreRequest(store_format=part.store_format, replace=replace)
        restore_id = (yield from call(start, v1.StartRestoreResponse)).restore_id
        count = 0
        for part in parts:
            if part.data:
                stage = v1.StageRestoreRequest(restore_id=restore_id, index=count, data=part.data)
                yield from call(stage, v1.StageRestoreResponse)
                count += 1
        if not part.HasField("position"):
            raise invalid("backup", "lacks its last part. Nothing has changed.")
        finish = v1.FinishRestoreRequest(
            restore_id=restore_id, part_count=count, revision=part.position.revision, replace=replace
        )
        return (yield from call(finish, v1.FinishRestoreResponse)).revision
