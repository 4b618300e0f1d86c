// LevelDB on an mssdfs volume. Link with libulibfs-leveldb.a, ulibfs and LevelDB.
//
//   std::unique_ptr<leveldb::Env> env = ulibfs::NewLevelDbEnv(volume);
//   options.env = env.get();
//   leveldb::DB::Open(options, "/db", &db);
#ifndef ULIBFS_LEVELDB_H_
#define ULIBFS_LEVELDB_H_

#include <leveldb/env.h>
#include <ulibfs/ulibfs.h>

#include <cstdint>
#include <memory>

namespace ulibfs {

struct LevelDbEnvOptions {
  // Room reserved when a file is made, so that it need not move as it grows; zero reserves none.
  // The surplus is given back at close. The defaults suit LevelDB's default max_file_size and
  // write_buffer_size, each of which a file overshoots a little.
  uint64_t expected_table_bytes = (2 << 20) + (128 << 10);
  uint64_t expected_log_bytes = (4 << 20) + (128 << 10);

  // Supplies threads and the clock. Null means leveldb::Env::Default().
  leveldb::Env* base = nullptr;
};

// The volume must outlive the Env, and the Env every database and file that it opened.
//
// A write to the database is durable when it returns, with or without WriteOptions::sync. Table
// files (*.ldb, *.sst) ignore Flush: their last bytes reach the volume at Sync or Close.
//
// Once a write to a file has failed, as on a full volume, so does every later one. The database
// then refuses writes until it is opened again.
std::unique_ptr<leveldb::Env> NewLevelDbEnv(ulibfs_volume* volume,
                                            const LevelDbEnvOptions& options = {});

}  // namespace ulibfs

#endif  // ULIBFS_LEVELDB_H_
