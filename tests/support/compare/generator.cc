#include "tests/support/compare/generator.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <algorithm>
#include <sstream>

namespace mssdfs {
inline namespace test {
namespace {

constexpr int kStepsBetweenCheckpoints = 150;

}  // namespace

Generator::Generator(Random random, Workload workload, bool several_users, bool xattrs)
    : random_(random),
      workload_(workload),
      several_users_(several_users),
      xattrs_(xattrs),
      own_user_(geteuid()),
      own_group_(getegid()),
      user_(own_user_) {
  Queue({.op = Op::kChmod, .path = "/", .mode = 0777});
}

Call Generator::Next() {
  while (queue_.empty()) {
    const uint64_t choice = random_.Below(100);
    const bool any_file = std::any_of(slots_.begin(), slots_.end(),
                                      [](const Slot& slot) { return slot.type == 'f'; });
    if (++steps_ % kStepsBetweenCheckpoints == 0) {
      QueueCheckpoint();
    } else if (choice < 4 || !any_file) {
      QueueOpen();
    } else if (workload_ != Workload::kNames) {
      choice < 7 ? QueueDescriptorCall() : QueueDataCall();
    } else if (choice < 15) {
      QueueOpen();
    } else if (choice < 25) {
      QueueDescriptorCall();
    } else if (choice < 37) {
      QueueDataCall();
    } else if (choice < 56) {
      QueueAttributeCall();
    } else if (choice < 59) {
      if (xattrs_) QueueXattrCalls();
    } else if (choice < 61) {
      QueueMakeNode();
    } else if (choice < 98) {
      QueueNameCall();
    } else {
      const uid_t effective = random_.PickFrom(kUsers);
      QueueBecome(random_.OneIn(4) ? random_.PickFrom(kUsers) : effective, effective);
    }
    // Even a user who can open nothing must get on.
    if (!any_file && random_.OneIn(20)) QueueCheckpoint();
  }
  Call call = std::move(queue_.front());
  queue_.pop_front();
  call.seed = random_.Next();
  return call;
}

void Generator::Learn(const Call& call, const Outcome& outcome) {
  if (outcome.result < 0) return;
  const bool duplicates =
      call.op == Op::kFcntl && (call.flags == F_DUPFD || call.flags == F_DUPFD_CLOEXEC);
  const bool opens = call.op <= Op::kCreat;
  if (opens || duplicates || call.op == Op::kDup || call.op == Op::kDup2) {
    const int64_t size = std::stoll(outcome.detail.substr(outcome.detail.find('=') + 1));
    slots_[call.other_slot] = {outcome.detail[0], size};
  } else if (call.op == Op::kClose) {
    slots_[call.slot] = {};
  } else if (call.op == Op::kRemount || call.op == Op::kRemoveAll) {
    slots_ = {};
  } else if (call.op == Op::kFtruncate) {
    slots_[call.slot].size = call.length;
  } else if (call.op == Op::kPwrite || call.op == Op::kPwritev) {
    slots_[call.slot].size = std::max(slots_[call.slot].size, call.offset + call.length);
  } else if (call.op == Op::kSnapshot) {
    known_paths_.resize(1);
    std::istringstream lines(outcome.detail);
    for (std::string line; std::getline(lines, line);) {
      const size_t tab = line.find('\t');
      if (tab > 0) known_paths_.emplace_back(line.substr(0, tab), line[tab + 1]);
    }
  }
  if (call.op == Op::kMkdir) known_paths_.emplace_back(call.path, 'd');
  if (call.op == Op::kMknod || call.op == Op::kMkfifo) known_paths_.emplace_back(call.path, 's');
  if (call.op == Op::kSymlink) known_paths_.emplace_back(call.path, 'l');
  if (call.op == Op::kCreat || (call.op == Op::kOpen && (call.flags & O_CREAT) != 0)) {
    known_paths_.emplace_back(call.path, 'f');
  }
}

void Generator::Finish() {
  finishing_ = true;
  queue_.clear();
  QueueBecome(0, 0);
  Queue({.op = Op::kSnapshot});
  Queue({.op = Op::kRemoveAll});
}

void Generator::QueueBecome(uid_t real, uid_t effective) {
  if (!several_users_) return;
  user_ = effective;
  Queue({.op = Op::kBecome, .offset = real, .length = effective});
}

void Generator::QueueCheckpoint() {
  const uid_t user = user_;
  QueueBecome(0, 0);
  Queue({.op = Op::kChmod, .path = "/", .mode = 0777});
  if (random_.OneIn(3)) Queue({.op = Op::kRemount});
  Queue({.op = Op::kSnapshot});
  // An old tree is mostly full or forbidden directories, where few calls succeed.
  if (workload_ == Workload::kNames && random_.OneIn(8)) {
    Queue({.op = Op::kRemoveAll});
    Queue({.op = Op::kChmod, .path = "/", .mode = 0777});
    Queue({.op = Op::kSnapshot});
  }
  // A sticky or setgid root that every user may write, as its owner or in its group.
  if (several_users_ && random_.OneIn(2)) {
    Queue({.op = Op::kChown, .path = "/", .offset = kUsers[1], .length = kTeam});
    Queue({.op = Op::kChmod, .path = "/", .mode = random_.Pick<uint32_t>({01770, 03770, 02777})});
  }
  QueueBecome(user, user);
}

// Mostly one that is open on a file of this type.
int Generator::ChooseSlot(char type) {
  int slot = random_.Below(kSlots);
  for (int tries = random_.OneIn(15) ? 0 : 30; tries > 0 && slots_[slot].type != type; --tries) {
    slot = random_.Below(kSlots);
  }
  return slot;
}

void Generator::QueueOpen() {
  Call call = {.op = Op::kOpen, .flags = O_RDWR | O_CREAT, .mode = 0644};
  if (workload_ != Workload::kNames) {
    call.path = "file" + std::to_string(random_.Below(6));
    if (random_.OneIn(8)) call.flags |= O_APPEND;
    if (workload_ == Workload::kData && random_.OneIn(8)) call.flags |= O_TRUNC;
    if (workload_ == Workload::kData && random_.OneIn(8))
      Queue({.op = Op::kUnlink, .path = call.path});
  } else if (random_.OneIn(10)) {
    call = {.op = Op::kCreat, .path = ChoosePath('n'), .mode = ChooseMode()};
  } else {
    const int access = random_.Pick({O_RDONLY, O_WRONLY, O_RDWR, O_RDWR});
    const auto [type, flags] = random_.Pick<std::pair<char, int>>(
        {{'n', access | O_CREAT},
         {'n', access | O_CREAT},
         {'n', access | O_CREAT | O_EXCL},
         {'f', access},
         {0, access},
         {'d', O_RDONLY},
         {'d', O_RDONLY | O_DIRECTORY},
         {0, access | O_DIRECTORY},
         {0, O_PATH | random_.Pick({0, O_DIRECTORY, O_NOFOLLOW})},
         {'d', access | O_TMPFILE | random_.Pick({0, 0, O_EXCL})}});
    call = AimAt(type, Op::kOpen, Op::kOpenat);
    call.flags = flags;
    call.mode = ChooseMode();
    for (int extra : {O_APPEND, O_TRUNC, O_NOFOLLOW, O_CLOEXEC, O_NONBLOCK}) {
      if (random_.OneIn(8)) call.flags |= extra;
    }
  }
  call.other_slot = random_.Below(kSlots);
  Queue(call);
}

void Generator::QueueDescriptorCall() {
  const int slot = ChooseSlot(random_.OneIn(4) ? 'd' : 'f');
  if (workload_ == Workload::kNames && random_.OneIn(60)) return QueueLockContest();
  if (random_.OneIn(5)) return QueueLockCall(slot);
  Call call = {.op = random_.Pick({Op::kClose, Op::kDup, Op::kDup2, Op::kFcntl, Op::kFcntl}),
               .slot = slot,
               .other_slot = static_cast<int>(random_.Below(kSlots))};
  if (call.op == Op::kFcntl) {
    call.flags = random_.Pick({F_DUPFD, F_DUPFD_CLOEXEC, F_GETFD, F_SETFD, F_GETFL, F_SETFL, 9999});
    call.mode = call.flags == F_SETFL ? random_.Pick({0, O_APPEND, O_NONBLOCK, O_WRONLY | O_TRUNC})
                                      : random_.Pick({0, 1, 100});
  }
  Queue(call);
}

void Generator::QueueLockCall(int slot) {
  Call call = {.op = random_.OneIn(4) ? Op::kFlock : Op::kLock, .slot = slot};
  if (call.op == Op::kFlock) {
    call.flags = random_.Pick({LOCK_SH, LOCK_SH, LOCK_EX, LOCK_EX, LOCK_UN, 0}) | LOCK_NB;
  } else {
    call.flags = random_.Pick({F_SETLK, F_GETLK, F_OFD_SETLK, F_OFD_GETLK});
    call.mode = random_.Pick({F_RDLCK, F_WRLCK});
    if ((call.flags == F_SETLK || call.flags == F_OFD_SETLK) && random_.OneIn(3))
      call.mode = F_UNLCK;
    call.offset = static_cast<int64_t>(random_.Below(20)) - 1;
    call.length = static_cast<int64_t>(random_.Below(14)) - 3;
  }
  Queue(call);
}

// Locks conflict only on one file, which chance alone seldom opens twice.
void Generator::QueueLockContest() {
  constexpr int kRivals = 3;
  Call open = {.op = Op::kOpen, .path = "locked", .flags = O_RDWR | O_CREAT, .mode = 0666};
  for (int i = 0; i < 40; ++i) {
    open.other_slot = i % kRivals;
    if (i < kRivals || random_.OneIn(15)) Queue(open);
    QueueLockCall(random_.Below(kRivals));
  }
  Queue({.op = Op::kUnlink, .path = "locked"});
}

}  // namespace test
}  // namespace mssdfs
