// The segment changes under these readers, so they check each index before they use it.
#include "ulibfs/engine/stats/sample_segment.h"

#include <functional>
#include <string_view>

#include "ulibfs/base/clock.h"

namespace mssdfs {
namespace {

// Whether the place is a part of the object.
template <typename T>
bool IsWithin(const void* place, const T& object) {
  return std::less_equal<const void*>()(&object, place) &&
         std::less<const void*>()(place, &object + 1);
}

template <typename T, size_t kSize>
size_t IndexWithin(const void* place, const std::array<T, kSize>& table) {
  return (reinterpret_cast<uintptr_t>(place) - reinterpret_cast<uintptr_t>(&table)) / sizeof(T);
}

// By the names that docs/stats.md has.
std::string_view KindOfLock(const SharedState& shared, const void* lock) {
  const MetadataLocks& metadata = shared.storage.locks;
  if (IsWithin(lock, shared.inode_locks)) return "inode";
  if (IsWithin(lock, shared.range_locks)) return "range";
  if (IsWithin(lock, metadata.inodes) || IsWithin(lock, metadata.ancestry)) return "metadata";
  if (IsWithin(lock, metadata.journals) || IsWithin(lock, shared.storage.lanes)) return "journal";
  if (IsWithin(lock, metadata.paging) || IsWithin(lock, shared.write_back.evictor)) return "paging";
  if (IsWithin(lock, metadata)) return "allocator";
  if (IsWithin(lock, shared.storage.memory)) return "page_table";
  if (IsWithin(lock, shared.write_back)) return "write_back";
  if (IsWithin(lock, shared.open_files)) return "open_files";
  if (IsWithin(lock, shared.file_locks)) return "file_lock_table";
  if (IsWithin(lock, shared.regions)) return "mappings";
  if (IsWithin(lock, shared.mounts)) return "mount";
  if (IsWithin(lock, shared.sealer)) return "sealing";
  return "label";
}

std::string_view KindOfLock(const FileLock& lock) {
  return lock.kind == FileLock::Kind::kFlock ? "flock" : "fcntl";
}

class SegmentReader {
 public:
  SegmentReader(const SharedState& shared, FunctionRef<bool(ClientId)> is_alive) : shared_(shared) {
    for (uint32_t id = 0; id < kMaxClients; id++) {
      if (shared.clients.entries[id].in_use() && is_alive(ClientId{id})) alive_.Add(ClientId{id});
    }
  }

  Sample Read() {
    sample_.figures = {Sample::State::kMounted, 0, shared_.stamps.counted_since,
                       TotalCounts(shared_)};
    alive_.ForEach([this](ClientId client) { sample_.clients.push_back(NameOf(Raw(client))); });
    shared_.lock_owners.ForEachWait([this](const LockOwners::Wait& wait) { AddWait(wait); });
    FileLocks::ForEachBlocked(shared_.file_locks,
                              [this](const FileLocks::Blocked& blocked,
                                     const FileLocks::Entry& held) { AddWait(blocked, held); });
    return std::move(sample_);
  }

 private:
  bool IsAlive(uint32_t client) const {
    return client < kMaxClients && alive_.Has(ClientId{client});
  }
  // A process that is still mounting is no client yet, and has no name.
  ProcessName NameOf(uint32_t client) const {
    return client < kMaxClients ? shared_.clients.entries[client].process : ProcessName{};
  }
  ProcessName NameOf(const LockTaker& taker) const {
    const ProcessName client = NameOf(Raw(taker.client));
    return taker.served_pid != 0 ? ProcessName{taker.served_pid, client.pid_namespace} : client;
  }

  Sample::Wait& AddWait(std::string_view lock, int64_t since) {
    Sample::Wait& wait = sample_.waits.emplace_back();
    lock.copy(wait.lock.data(), wait.lock.size() - 1);
    wait.nanoseconds = std::max<int64_t>(WaitClockNow() - since, 0);
    return wait;
  }

  void AddWait(const LockOwners::Wait& noted) {
    if (!IsWithin(noted.place, shared_)) return;
    const auto& mounts = shared_.mounts.states;
    const std::optional<uint32_t> holder =
        IsWithin(noted.place, mounts)
            ? IndexWithin(noted.place, mounts)
            : static_cast<const RobustMutex*>(noted.place)->Holder(shared_.lock_owners);
    if (!holder) return;
    Sample::Wait& wait = AddWait(KindOfLock(shared_, noted.place), noted.since);
    wait.waiter = NameOf(noted.user);
    wait.holder = wait.holding_client = NameOf(*holder);
    if (const auto& locks = shared_.inode_locks.locks; IsWithin(noted.place, locks))
      wait.inode = Raw(locks[IndexWithin(noted.place, locks)].inodes[0]);
  }

  void AddWait(const FileLocks::Blocked& blocked, const FileLocks::Entry& held) {
    if (!IsAlive(Raw(blocked.taker.client))) return;
    const auto add = [&](ClientId client) {
      if (!IsAlive(Raw(client))) return;
      Sample::Wait& wait = AddWait(KindOfLock(held.lock), blocked.since);
      wait.inode = Raw(held.lock.inode);
      wait.waiter = NameOf(blocked.taker);
      wait.holder = NameOf({client, held.taker.served_pid});
      wait.holding_client = NameOf(Raw(client));
    };
    if (held.lock.kind == FileLock::Kind::kProcess) return add(held.lock.process.client);
    if (held.taker.served_pid != 0) return add(held.taker.client);
    // An open file's lock lasts until all who share the file have closed it.
    if (Raw(held.lock.open_file) < OpenFiles::kCapacity)
      shared_.open_files.files[Raw(held.lock.open_file)].holders.ForEach(add);
  }

  const SharedState& shared_;
  ClientSet alive_;
  Sample sample_;
};

}  // namespace

Counts TotalCounts(const SharedState& shared) {
  Counts total = shared.counters.Sum();
  const WrittenBytes written = CountWritten(shared.inode_locks, shared.range_locks);
  total[Counter::kWrittenByBytePath] = written.byte_path;
  total[Counter::kWrittenByBlockPath] = written.block_path;
  total[Counter::kWrittenBack] = written.written_back;
  total[Counter::kWriteBackErrors] = shared.write_back.errors;
  for (size_t counter = 0; counter < total.values.size(); counter++)
    total.values[counter] += shared.stamps.counted_before.values[counter];
  return total;
}

Sample SampleSegment(const SharedState& shared, FunctionRef<bool(ClientId)> is_alive) {
  return SegmentReader(shared, is_alive).Read();
}

}  // namespace mssdfs
