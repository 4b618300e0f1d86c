// What each user holds of the service, so that none can take it all.
#ifndef MSSDFS_TOOLS_SERVE_SESSIONS_ACCOUNTS_H_
#define MSSDFS_TOOLS_SERVE_SESSIONS_ACCOUNTS_H_

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>

#include "tools/serve/per_cpu/quota.h"
#include "ulibfs/base/failure.h"

namespace mssdfs::service {

// One unit of something that is counted for a user and for the service, until it is destroyed.
class Claim {
 public:
  Claim() = default;
  Claim(Quota& of_user, Quota& of_all) : of_user_(&of_user), of_all_(&of_all) {}

 private:
  struct Return {
    void operator()(Quota* quota) const { quota->Return(1); }
  };

  std::unique_ptr<Quota, Return> of_user_;
  std::unique_ptr<Quota, Return> of_all_;
};

struct Account {
  Account(uint32_t most_connections, uint32_t most_open_files, uint32_t cpus)
      : connections(most_connections, cpus), open_files(most_open_files, cpus) {}

  Quota connections;
  Quota open_files;
  std::atomic<uint32_t> known_ids{0};
  std::atomic<uint64_t> ring_bytes{0};
};

class Accounts {
 public:
  // One user may have a quarter of each.
  static constexpr uint32_t kShares = 4;
  static constexpr uint32_t kLocksOfUser = 8192;
  static constexpr uint32_t kKnownIdsOfUser = 1 << 20;
  static constexpr uint64_t kRingBytesOfUser = uint64_t{2} << 30;

  Accounts(uint32_t connections, uint32_t open_files, uint32_t cpus)
      : cpus_(cpus), all_(connections, open_files, cpus) {}

  Account& Of(uint32_t user) {
    const std::lock_guard lock(mutex_);
    const uint32_t connections = all_.connections.limit() / kShares;
    const uint32_t open_files = all_.open_files.limit() / kShares;
    return accounts_.try_emplace(user, connections, open_files, cpus_).first->second;
  }

  Result<Claim> ClaimConnection(Account& account) {
    return Take(account.connections, all_.connections, EUSERS, "connections");
  }
  Result<Claim> ClaimOpenFile(Account& account) {
    return Take(account.open_files, all_.open_files, ENFILE, "open files");
  }

 private:
  static Result<Claim> Take(Quota& of_user, Quota& of_all, int code, const char* what) {
    if (!of_user.Take(1)) {
      return ErrorOf(code, "this user has as many {} as the service allows, {}", what,
                     of_user.limit());
    }
    if (of_all.Take(1)) return Claim(of_user, of_all);
    of_user.Return(1);
    return ErrorOf(code, "the service is full: it has {} {}", of_all.limit(), what);
  }

  const uint32_t cpus_;
  Account all_;
  std::mutex mutex_;  // guards the map, from which nothing is removed
  std::map<uint32_t, Account> accounts_;
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_SESSIONS_ACCOUNTS_H_
