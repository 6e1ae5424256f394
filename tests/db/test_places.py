"""Settings that are wrong, and databases that are given the wrong images."""

import shutil
import sys
import traceback

import httpx
import pytest

from realitysim_server.app.settings import Settings
from realitysim_server.db.ownership import MARK
from realitysim_server.db.store import DATABASE_NAME, Store, StoreError
from realitysim_server.db.verifying import verify
from realitysim_server.errors import InputError, NotFoundError
from tests.backends import (
    PASSWORD,
    SECRET_KEY,
    cluster,
    free_port,
    new_storage,
    only_on,
    reopened,
    using,
)
from tests.db.recordings import add_images, image_files


def refusal(data, settings, **options):
    with using(settings), pytest.raises(InputError) as raised:
        Settings(data=data).open_store(**options)
    shown = "".join(traceback.format_exception(raised.value))
    assert not any(secret in shown for secret in ("s3cr", "hunter", SECRET_KEY))
    assert "\n" not in str(raised.value)
    return str(raised.value)


@only_on("postgres", "sqlite+s3")
def test_each_works_without_the_other_and_reaches_a_child_process(store):
    add_images(store, b"a")
    handed = Settings(data=store.directory).environment()
    settings = {name.removeprefix("REALITYSIM_").lower(): value for name, value in handed.items()}
    with using(settings), reopened(store, create=False) as child:
        assert (image_files(child), child.description) == ([b"a"], store.description)
    assert (store.directory / DATABASE_NAME).exists() != (store.directory / "images").exists()
    assert not any(
        secret in store.description + repr(Settings()) for secret in ("s3cr", SECRET_KEY)
    )


def test_a_wrong_database_is_named_without_its_password(tmp_path):
    url, port = cluster().new_url(), cluster().port
    for wrong, cause in [
        (url.replace("s3cr", "hunter"), "password authentication failed"),
        (url.replace(f":{port}", f":{free_port()}"), "Connection refused"),
        (url.replace("/lab?", "/lap?"), 'database "lap" does not exist'),
        *(
            (f"postgresql://lab:{password}@127.0.0.1:{port}/lab", "must look like")
            for password in ("a@hunter", "hunter/2", "hunter%zz", "hunter?2")
        ),
        (f"mysql://lab:hunter@127.0.0.1:{port}/lab", "must look like"),
    ]:
        assert cause in refusal(tmp_path, {"database_url": wrong})
    with using({"database_url": url}), pytest.raises(NotFoundError, match="there is no store in"):
        Settings(data=tmp_path).open_store(create=False)
    assert list(tmp_path.iterdir()) == []


def test_only_the_url_gives_a_password(tmp_path, monkeypatch):
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    url = f"postgresql://lab@127.0.0.1:{cluster().port}/lab"
    assert "no password supplied" in refusal(tmp_path, {"database_url": url})


def test_a_wrong_bucket_is_named_without_its_keys(tmp_path):
    settings = new_storage("sqlite+s3")
    for wrong, cause in [
        ({"s3_url": "s3://nothing/x"}, "there is no such bucket"),
        ({"s3_url": "s3://lab-images/../x"}, "REALITYSIM_S3_URL must be like"),
        ({"s3_url": ""}, "REALITYSIM_S3_URL is not set"),
        ({"s3_secret_key": ""}, "REALITYSIM_S3_SECRET_KEY must be set"),
        ({"s3_endpoint": "http://me:hunter@127.0.0.1"}, "REALITYSIM_S3_ENDPOINT must be like"),
        ({"s3_endpoint": f"http://127.0.0.1:{free_port()}"}, "the connection was refused"),
    ]:
        assert cause in refusal(tmp_path, settings | wrong)
    switch = f"{settings['s3_endpoint']}/moto-api/reset-auth"
    with httpx.Client(trust_env=False, headers={"content-type": "text/plain"}) as client:
        client.post(switch, content="0").raise_for_status()
        try:
            assert "does not know the access key" in refusal(tmp_path, settings)
        finally:
            client.post(switch, content="inf").raise_for_status()
    assert list(tmp_path.iterdir()) == []


def test_amazon_s_own_variables_change_nothing(tmp_path, monkeypatch):
    settings = new_storage("sqlite+s3")
    for name in ("AWS_ENDPOINT", "AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"):
        monkeypatch.setenv(name, f"{settings['s3_endpoint']}/nothing")
    with using(settings), Settings(data=tmp_path).open_store() as store:
        assert add_images(store, b"a").frame_count == 1


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    database, bucket = new_storage("postgres"), new_storage("sqlite+s3")
    for module in ("realitysim_server.db.backends.postgres", "obstore.store"):
        monkeypatch.setitem(sys.modules, module, None)
    assert "needs the extra `postgres`" in refusal(tmp_path, database)
    assert "needs the extra `s3`" in refusal(tmp_path, bucket)


def test_a_database_refuses_another_place_and_a_place_another_database(tmp_path):
    own, other = new_storage("postgres+s3"), new_storage("postgres+s3")
    with using(own), Settings(data=tmp_path).open_store() as store:
        add_images(store, b"a")
        for elsewhere in ({"database_url": own["database_url"]}, own | {"s3_url": other["s3_url"]}):
            assert f"keeps its images in {own['s3_url']}" in refusal(tmp_path, elsewhere)
        for database in ("", other["database_url"]):
            intruder = own | {"database_url": database}
            assert "another store" in refusal(tmp_path, intruder, adopt=True)
        store.images.remove([MARK])
        assert "another store" in refusal(tmp_path, intruder, adopt=True)
        with pytest.raises(StoreError, match="has lost its file store-id"):
            verify(store, sweep=True)
        reopened(store, adopt=True).close()
        assert (verify(store, sweep=True).swept, image_files(store)) == (True, [b"a"])
    assert list(tmp_path.iterdir()) == []


def test_a_directory_s_store_is_not_mixed_with_a_database_or_a_bucket(tmp_path):
    with Store(tmp_path) as store:
        add_images(store, b"a")
    assert "another store" in refusal(tmp_path, new_storage("postgres"))
    assert "keeps its images in its own directory" in refusal(tmp_path, new_storage("sqlite+s3"))
    (tmp_path / DATABASE_NAME).unlink()
    assert "another store" in refusal(tmp_path, {})


def test_a_store_that_lost_all_images_still_gives_its_poses(tmp_path):
    with Store(tmp_path) as store:
        add_images(store, b"a")
    shutil.rmtree(tmp_path / "images")
    with Store(tmp_path) as store:
        assert [each.fault for each in verify(store).damage] == ["the image is missing"]
