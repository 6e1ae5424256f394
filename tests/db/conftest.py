from tests.backends import any_store

store = any_store("sqlite", "postgres+s3")
