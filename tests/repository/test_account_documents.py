"""The documents that an account keeps."""

from pathmarket.model.accounts import MAX_DOCUMENT_BYTES
from pathmarket.repository.backup.audit import audit
from pathmarket.repository.backup.rows import BackupImage
from pathmarket.repository.rpc import documents
from tests.support.builders import T0
from tests.support.market import refused


async def test_documents_are_private_conditional_bounded_and_found_when_due(market, monkeypatch):
    async def ids(caller, **filters):
        return [one.id for one in (await caller.ListDocuments(**filters)).documents]

    carol, etags = market.carol, {}
    monkeypatch.setattr(documents, "MAX_DOCUMENTS", 3)
    monkeypatch.setattr(documents, "_CHUNK", 2)
    await market.move_clock(T0)
    for name, due in ("b", {"seconds": T0}), ("c", {"seconds": T0 + 1}), ("a", None):
        etags[name] = (await carol.PutDocument(document_id=name, value=name.encode(), due_time=due)).etag
    first = await carol.ListDocuments(page_size=2)
    assert [one.value for one in first.documents] == [b"a", b"b"]
    assert await ids(carol, page_token=first.next_page_token) == ["c"]
    assert await ids(carol, due=True) == ["b"]
    assert await ids(market.operator, account="Carol", document_ids=["c", "x"]) == ["c"]
    assert await ids(market.dave) == []
    with refused("LIMIT_REACHED", limit=3):
        await carol.PutDocument(document_id="d")
    with refused("INVALID_FIELD", field="value"):
        await carol.PutDocument(document_id="a", etag=etags["a"], value=bytes(MAX_DOCUMENT_BYTES + 1))
    with refused("ACCOUNT_NOT_FOUND"):
        await market.operator.PutDocument(account="nobody", document_id="a")
    image = BackupImage([part async for part in market.operator.BackupMarket()])
    assert not audit(image).differences
    del image.maps["account-document-timers:carol"][b"b"]
    assert [(one.check, one.subject) for one in audit(image).differences] == [("timer", '"carol/b"')]
    await carol.PutDocument(document_id="b", etag=etags["b"])
    for etag in "", etags["b"]:
        for write in carol.PutDocument, carol.DeleteDocument:
            with refused("STALE_ETAG"):
                await write(document_id="b", etag=etag)
    await carol.DeleteDocument(document_id="c", etag=etags["c"])
    await market.move_clock(T0 + 1)
    assert (await ids(carol), await ids(carol, due=True)) == (["a", "b"], [])
