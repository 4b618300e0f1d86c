// What each user holds of the service, so that none can take it all.
#ifndef MSSDFS_TOOLS_SERVE_SESSIONS_ACCOUNTS_H_
#define MSSDFS_TOOLS_SERVE_SESSIONS_ACCOUNTS_H_

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>

#include "ulibfs/base/failure.h"

namespace mssdfs::service {

// One unit of something that is counted for a user and for the service, until it is destroyed.
class Claim {
 public:
  Claim() = default;
  Claim(std::atomic<uint32_t>& of_user, std::atomic<uint32_t>& of_all)
      : of_user_(&of_user), of_all_(&of_all) {}

 private:
  struct Return {
    void operator()(std::atomic<uint32_t>* count) const { --*count; }
  };

  std::unique_ptr<std::atomic<uint32_t>, Return> of_user_;
  std::unique_ptr<std::atomic<uint32_t>, Return> of_all_;
};

struct Account {
  std::atomic<uint32_t> connections{0};
  std::atomic<uint32_t> open_files{0};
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

  Accounts(uint32_t connections, uint32_t open_files)
      : most_connections_(connections), most_open_files_(open_files) {}

  Account& Of(uint32_t user) {
    const std::lock_guard lock(mutex_);
    return accounts_[user];
  }

  Result<Claim> ClaimConnection(Account& account) {
    return Take(account.connections, all_.connections, most_connections_, EUSERS, "connections");
  }
  Result<Claim> ClaimOpenFile(Account& account) {
    return Take(account.open_files, all_.open_files, most_open_files_, ENFILE, "open files");
  }

 private:
  static Result<Claim> Take(std::atomic<uint32_t>& of_user, std::atomic<uint32_t>& of_all,
                            uint32_t most, int code, const char* what) {
    const uint32_t users = ++of_user;
    const uint32_t everyones = ++of_all;
    Claim claim(of_user, of_all);
    if (users > most / kShares) {
      return ErrorOf(code, "this user has as many {} as the service allows, {}", what,
                     most / kShares);
    }
    if (everyones > most) return ErrorOf(code, "the service is full: it has {} {}", most, what);
    return claim;
  }

  const uint32_t most_connections_;
  const uint32_t most_open_files_;
  Account all_;
  std::mutex mutex_;  // guards the map, from which nothing is removed
  std::map<uint32_t, Account> accounts_;
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_SESSIONS_ACCOUNTS_H_
