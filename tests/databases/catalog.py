"""The databases by name. To add one, write its file and list it here."""

from database import Database
from etcd_database import Etcd
from lmdb_database import Lmdb, LmdbWritemap
from mariadb_database import MariaDb
from postgresql_database import PostgreSql
from redis_database import Redis
from rocksdb_database import RocksDb
from sqlite_database import Sqlite

DATABASES: dict[str, type[Database]] = {
    "postgresql": PostgreSql,
    "mariadb": MariaDb,
    "redis": Redis,
    "etcd": Etcd,
    "rocksdb": RocksDb,
    "sqlite": Sqlite,
    "lmdb": Lmdb,
    "lmdb-writemap": LmdbWritemap,
}
