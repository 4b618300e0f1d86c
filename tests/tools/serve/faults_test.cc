// A client that misbehaves harms only itself, and a service that ends harms no data.
#include <poll.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/socket.h>

#include <deque>
#include <thread>

#include "tests/support/random.h"
#include "tests/support/skips.h"
#include "tests/tools/serve/served_volume.h"
#include "ulibfs/remote/connection.h"

namespace mssdfs {
namespace {

using remote::Message;
using testing::HasSubstr;

// A client that has its ring in its own hands.
class RawClient {
 public:
  explicit RawClient(const std::string& path)
      : socket_(remote::Address::Of(path.c_str())->Connect().Take()),
        welcome_(remote::Converse(socket(), {.kind = Message::Kind::kHello}).Take()),
        memory_(
            Mapping::OfFile(ring_fd(), 0, sizeof(remote::Ring), PROT_READ | PROT_WRITE, MAP_SHARED)
                .Take()) {
    if (memory_.data() == nullptr) throw std::runtime_error("the service gave no ring");
  }

  int socket() const { return socket_.get(); }
  int ring_fd() const { return welcome_.passed.get(); }
  const Token& token() const { return welcome_.token; }
  remote::Slot& slot(uint32_t index = 0) const {
    return reinterpret_cast<remote::Ring*>(memory_.data())->slots[index];
  }
  bool Ring(uint32_t index = 0) const {
    return remote::Send(socket(), {.kind = Message::Kind::kDoorbell, .slot = index}, MSG_DONTWAIT);
  }
  int ErrorOf(const remote::Command& command) const {
    slot().command = command;
    const uint32_t number = ++slot().submitted;
    Ring();
    while (slot().answered != number) usleep(100);
    return slot().reply.error;
  }
  void AwaitHangup() const {
    pollfd hangup{socket(), POLLRDHUP, 0};
    EXPECT_EQ(poll(&hangup, 1, 60'000), 1);
  }

 private:
  const UniqueFd socket_;
  const remote::Answer welcome_;
  const Mapping memory_;
};

// Its arguments are all zeros.
remote::Command Plain(Opcode op) {
  remote::Command command{};
  command.op = op;
  return command;
}

void ExpectWorking(const Mount& volume) {
  const std::string bytes = Random().Bytes(10'000);
  volume.WriteFile("/still", bytes);
  EXPECT_TRUE(SameBytes(volume.ReadFile("/still"), bytes));
}

TEST(BadClient, HasEachBoundChecked) {
  TestVolume volume(Served());
  const RawClient raw(volume.path());
  const auto error_with = [&](Opcode op, const auto& change) {
    remote::Command command = Plain(op);
    change(command);
    return raw.ErrorOf(command);
  };
  EXPECT_EQ(raw.ErrorOf(Plain(Opcode::kQuiesce)), 0);
  EXPECT_EQ(raw.ErrorOf(Plain(Opcode::kCount)), EPROTO);
  EXPECT_EQ(error_with(Opcode::kRead,
                       [](auto& c) {
                         c.options = remote::kInSecondHalf;
                         c.output_room = remote::kSlotDataBytes / 2 + 1;
                       }),
            EPROTO);
  EXPECT_EQ(error_with(Opcode::kMkdir, [](auto& c) { c.text_bytes[0] = PATH_MAX + 1; }), EPROTO);
  EXPECT_EQ(error_with(Opcode::kWrite, [](auto& c) { c.input_bytes = remote::kSlotDataBytes + 1; }),
            EPROTO);
  EXPECT_EQ(error_with(Opcode::kRead,
                       [](auto& c) {
                         c.options = remote::kInBulk;
                         c.output_room = remote::kBulkBytes + 1;
                       }),
            EPROTO);
  EXPECT_EQ(error_with(Opcode::kStat, [](auto& c) { c.output_room = 1; }), EPROTO);
  EXPECT_THAT(raw.slot().cause.data(), HasSubstr("wrong size"));
  for (const int fd : {INT_MIN, -1, 3, remote::kFirstHold + 3, INT_MAX}) {
    EXPECT_EQ(raw.ErrorOf(remote::Encoded(request::Close{fd}).command), EBADF);
  }
  ExpectWorking(volume);
}

TEST(BadClient, CannotResizeItsRing) {
  TestVolume volume(Served());
  const RawClient raw(volume.path());
  EXPECT_ERRNO(ftruncate(raw.ring_fd(), 0), EPERM);
  EXPECT_ERRNO(ftruncate(raw.ring_fd(), 2 * sizeof(remote::Ring)), EPERM);
  EXPECT_EQ(raw.ErrorOf(Plain(Opcode::kQuiesce)), 0);
  ASSERT_OK(fallocate(raw.ring_fd(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0,
                      sizeof(remote::Ring)));
  raw.Ring();
  ExpectWorking(volume);
}

TEST(BadClient, IsDroppedForABadMessage) {
  TestVolume volume(Served());
  const RawClient beyond(volume.path());
  beyond.Ring(remote::kSlots);
  beyond.AwaitHangup();
  const RawClient babbling(volume.path());
  ASSERT_EQ(send(babbling.socket(), "hello", 5, 0), 5);
  babbling.AwaitHangup();
  const RawClient deaf(volume.path());
  while (remote::Send(deaf.socket(), {.kind = Message::Kind::kFork})) {
  }
  deaf.AwaitHangup();
  EXPECT_EQ(ServiceInfo(volume).clients, 1u);
  ExpectWorking(volume);
}

TEST(BadClient, GainsNothingFromAnothersToken) {
  TestVolume volume(Served());
  const RawClient victim(volume.path());
  Child other([&] {
    const auto address = remote::Address::Of(volume.path().c_str());
    const auto error_of = [&](Message::Kind kind) {
      return remote::Converse(address->Connect()->get(), {.kind = kind, .token = victim.token()})
          .code();
    };
    EXPECT_EQ(error_of(Message::Kind::kHello), ESTALE);
    EXPECT_EQ(error_of(Message::Kind::kRenew), EPERM);
  });
  EXPECT_EQ(other.Wait(), 0);
}

TEST(BadClient, ScribblesFloodsStallsAndDiesAlone) {
  TestVolume volume(Served({"--device-cpus", "2"}));
  Channel started;
  Child vandal([&] {
    BecomeOrdinaryUser();
    const UniqueFd silent = remote::Address::Of(volume.path().c_str())->Connect().Take();
    const RawClient raw(volume.path());
    Random random(1);
    for (int round = 0;; round++) {
      const uint32_t index = random.Below(remote::kSlots);
      remote::Slot& slot = raw.slot(index);
      slot.command = Plain(static_cast<Opcode>(random.Below(static_cast<int>(Opcode::kCount))));
      slot.command.text_bytes = {1, 1};
      slot.texts[0][0] = slot.texts[1][0] = '/';
      slot.submitted++;
      reinterpret_cast<volatile uint8_t*>(&slot)[random.Below(offsetof(remote::Slot, texts))] =
          random.Next();
      if (round % 16 == 0) raw.Ring(index);
      if (round == 10'000) started.Send();
    }
  });
  ASSERT_TRUE(started.Receive());
  for (int round = 0; round < Scaled(20); round++) ExpectWorking(volume);
  kill(vandal.pid(), SIGSTOP);
  ExpectWorking(volume);
  vandal.Kill();
  EXPECT_EQ(ServiceInfo(volume).clients, 1u);
  EXPECT_EQ(volume.RemountAndCheck(), "");
}

TEST(Limits, OfOpenFilesLeaveRoomForOtherUsers) {
  TestVolume volume(Served({"--device-ram", "256K"}));
  ASSERT_OK(ulibfs_chmod(volume, "/", 0777));
  int opened = 0;
  while (ulibfs_creat(volume, std::to_string(opened).c_str(), 0600) >= 0) opened++;
  EXPECT_EQ(errno, ENFILE);
  EXPECT_THAT(ulibfs_last_error(), HasSubstr("service allows, " + std::to_string(opened)));
  EXPECT_ERRNO(ulibfs_access(volume, std::to_string(opened).c_str(), F_OK), ENOENT);
  if (geteuid() == 0) {
    EXPECT_TRUE(AsUser(kBob, [&] { ExpectWorking(volume); }));
  } else {
    ReportSkip("another user's turn, which needs root");
  }
  ASSERT_OK(ulibfs_close(volume, 3));
  EXPECT_EQ(volume.Open("0"), 3);
}

TEST(Limits, OfDescriptorsLocksAndTransfers) {
  TestVolume volume(Served({}, {16 * kMiB, 128 * kMiB}));
  const int fd = volume.Open("/file");
  constexpr int kLast = remote::kMaxDescriptors - 1;
  EXPECT_EQ(ulibfs_fcntl(volume, fd, F_DUPFD, intptr_t{kLast}), kLast);
  EXPECT_ERRNO(ulibfs_fcntl(volume, fd, F_DUPFD, intptr_t{kLast}), EMFILE);
  EXPECT_ERRNO(ulibfs_dup2(volume, fd, kLast + 1), EBADF);

  struct flock range = {F_WRLCK, SEEK_SET, 0, 1, 0};
  while (ulibfs_fcntl(volume, fd, F_SETLK, &range) == 0) range.l_start += 2;
  EXPECT_EQ(errno, ENOLCK);
  EXPECT_EQ(range.l_start / 2, 8192);

  std::string bytes(remote::kBulkBytes + 100, 'b');
  EXPECT_EQ(ulibfs_write(volume, fd, bytes.data(), bytes.size()), remote::kBulkBytes);
  EXPECT_EQ(ulibfs_write(volume, fd, "end", 3), 3);
  bytes.replace(remote::kBulkBytes, 100, "end");
  EXPECT_TRUE(SameBytes(volume.ReadFile("/file"), bytes));
}

TEST(Limits, OfRingMemoryEndWithTheRings) {
  const TestVolume volume(Served());
  remote::Command large = Plain(Opcode::kRead);
  large.options |= remote::kInBulk;
  large.output_room = remote::kBulkBytes;
  std::deque<RawClient> clients;
  while (clients.size() < 40 && clients.emplace_back(volume.path()).ErrorOf(large) != ENOMEM)
    continue;
  EXPECT_EQ(clients.size(), 32U);
  clients.clear();
  const RawClient later(volume.path());
  while (later.ErrorOf(large) == ENOMEM) usleep(1000);
}

TEST(Limits, OfConnectionsLeaveRoomForOtherUsers) {
  // The service inherits the limit, and shares out what it leaves.
  Child limited([] {
    const rlimit few{200, 200};
    ASSERT_OK(setrlimit(RLIMIT_NOFILE, &few));
    TestVolume volume(Served({"--device-cpus", "1"}));
    ASSERT_OK(ulibfs_chmod(volume, "/", 0777));
    std::deque<Mount> mounts;
    while (mounts.size() < 31) mounts.emplace_back(volume.path());
    EXPECT_EQ(ulibfs_mount(volume.path().c_str(), nullptr), nullptr);
    EXPECT_EQ(errno, EUSERS);
    EXPECT_THAT(ulibfs_last_error(), HasSubstr("as many connections as the service allows, 32"));
    if (geteuid() == 0) {
      EXPECT_TRUE(AsUser(kBob, [&] { ExpectWorking(Mount(volume.path())); }));
    } else {
      ReportSkip("another user's turn, which needs root");
    }
    mounts.pop_back();
    ExpectWorking(Mount(volume.path()));
  });
  EXPECT_EQ(limited.Wait(), 0);
}

TEST(ServiceEnd, BySignalAnswersWhatWasSubmitted) {
  TestVolume volume(Served());
  volume.Unmount();
  const RawClient raw(volume.path());
  // With no doorbell, only the draining can find these.
  for (uint32_t index = 0; index < remote::kSlots; index++) {
    remote::Slot& slot = raw.slot(index);
    slot.command = remote::Encoded(request::Mkdir{Target::Path(""), 0}).command;
    slot.command.text_bytes[0] = 1;
    slot.texts[0][0] = static_cast<char>('0' + index);
    slot.submitted = 1;
  }
  EXPECT_EQ(volume.service()->Stop(), 0);
  for (uint32_t index = 0; index < remote::kSlots; index++) EXPECT_EQ(raw.slot(index).answered, 1u);
  EXPECT_ERRNO(access(volume.path().c_str(), F_OK), ENOENT);
  const std::string& images = volume.service()->volume();
  EXPECT_EQ(ulibfs_fsck(images.c_str(), 0, nullptr, nullptr), ULIBFS_FSCK_CLEAN);
  EXPECT_EQ(Mount(images).List("/").size(), remote::kSlots);
}

// Appends to one file and overwrites another until the service ends, and then checks both.
void EndUnderAWriter(TestVolume& volume, int signal, Random& random) {
  const int log = volume.Open("/log", O_RDWR | O_CREAT | O_TRUNC | O_APPEND);
  const int page = volume.Open("/page");
  volume.WriteAt(page, std::string(kPage, '\0'), 0);
  std::string acknowledged;
  std::string record;
  std::atomic<int> rounds = 0;
  std::thread writer([&, sizes = Random(random.Next())]() mutable {
    for (;; rounds++) {
      record = sizes.Bytes(sizes.Skewed(20'000));
      if (ulibfs_write(volume, log, record.data(), record.size()) < 0) break;
      acknowledged += std::exchange(record, "");
      const std::string next(kPage, static_cast<char>(rounds + 1));
      if (ulibfs_pwrite(volume, page, next.data(), kPage, 0) < 0) break;
    }
    EXPECT_EQ(errno, ENOTCONN);
    EXPECT_THAT(ulibfs_last_error(), HasSubstr("service has ended"));
    rounds += 1 << 30;
  });
  for (const uint64_t wanted = random.Between(1, 50); std::cmp_less(rounds.load(), wanted);) {
    usleep(100);
  }
  EXPECT_EQ(volume.service()->Stop(signal), signal == SIGKILL ? 128 + SIGKILL : 0);
  writer.join();
  EXPECT_ERRNO(ulibfs_close(volume, log), ENOTCONN);

  volume.service()->Start();
  EXPECT_ERRNO(ulibfs_unmount(volume.Release()), ENOTCONN);
  volume.Remount();
  const std::string found = volume.ReadFile("/log");
  EXPECT_TRUE(
      SameBytes(found, found.size() > acknowledged.size() ? acknowledged + record : acknowledged));
  EXPECT_THAT(volume.ReadFile("/page"),
              testing::AnyOf(std::string(kPage, static_cast<char>(rounds)),
                             std::string(kPage, static_cast<char>(rounds + 1))));
  EXPECT_EQ(volume.RemountAndCheck(), "");
}

TEST(ServiceEnd, FailsItsClientsAndKeepsWhatItAcknowledged) {
  TestVolume volume(Served({}, {64 * kMiB, 256 * kMiB, 16 * kKiB, ULIBFS_MODE_STRICT}));
  Random random;
  for (int round = 0; round < Scaled(6) + 1; round++) {
    EndUnderAWriter(volume, round % 3 == 1 ? SIGTERM : SIGKILL, random);
  }
}

TEST(ServiceEnd, EndsAWaitForALock) {
  TestVolume volume(Served());
  ASSERT_OK(ulibfs_flock(volume, volume.Open("/lock"), LOCK_EX));
  Channel opened;
  Child waiter([&] {
    const int fd = volume.Open("/lock");
    opened.Send();
    EXPECT_ERRNO(ulibfs_flock(volume, fd, LOCK_EX), ENOTCONN);
  });
  ASSERT_TRUE(opened.Receive());
  waiter.WaitUntilBlocked();
  volume.service()->Stop(SIGKILL);
  EXPECT_EQ(waiter.Wait(), 0);
  EXPECT_ERRNO(ulibfs_unmount(volume.Release()), ENOTCONN);
  EXPECT_EQ(ulibfs_mount(volume.path().c_str(), nullptr), nullptr);
  EXPECT_THAT(ulibfs_last_error(), HasSubstr("no service listens"));
}

}  // namespace
}  // namespace mssdfs
