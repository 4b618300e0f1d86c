#include "tests/tools/serve/decoder_trial.h"

#include <sys/eventfd.h>
#include <sys/mman.h>

#include <filesystem>

#include "tools/serve/commands/decoder.h"
#include "ulibfs/base/checksum.h"

namespace mssdfs {
namespace {

using service::Session;

constexpr uint32_t kOwner = 61001;
constexpr uint32_t kIntruder = 61002;
constexpr std::string_view kSecret = "Rumpelstiltskin";

int Must(int64_t result) {
  if (result < 0) CheckFailed(ulibfs_last_error(), __FILE__, __LINE__);
  return static_cast<int>(result);
}

ulibfs_volume* MountScratch() {
  std::string directory = std::filesystem::temp_directory_path() / "mssdfs-trial-XXXXXX";
  MSSDFS_CHECK(mkdtemp(directory.data()) != nullptr);
  const std::string memory = fmt::format("/proc/self/fd/{}", memfd_create("memory", MFD_CLOEXEC));
  const std::string block = fmt::format("/proc/self/fd/{}", memfd_create("block", MFD_CLOEXEC));
  ulibfs_mkfs_options options{};
  options.memory_zone_bytes = options.block_zone_bytes = 16 * kMiB;
  options.memory_path = memory.c_str();
  options.block_path = block.c_str();
  Must(ulibfs_mkfs(directory.c_str(), &options));
  ulibfs_volume* volume = ulibfs_mount(directory.c_str(), "background=off,cache=1M");
  MSSDFS_CHECK(volume != nullptr);
  std::filesystem::remove_all(directory);
  return volume;
}

class Testbed {
 public:
  Testbed() : owner_(NewSession(kOwner)) {
    Identity::Impersonate(&root_, {});
    Must(ulibfs_mkdir(volume_, "/tmp", 01777));
    Must(ulibfs_mkdir(volume_, "/home", 0700));
    for (const char* path : {"/home/secret", "/locked"}) {
      const int fd = Must(ulibfs_creat(volume_, path, 0600));
      Must(ulibfs_write(volume_, fd, secrets_.data(), secrets_.size()));
      Must(ulibfs_fsetxattr(volume_, fd, "user.a", kSecret.data(), kSecret.size(), 0));
      Must(ulibfs_fchown(volume_, fd, kOwner, kOwner));
      Must(ulibfs_close(volume_, fd));
    }
    Must(ulibfs_symlink(volume_, kSecret.data(), fmt::format("/home/{}", kSecret).c_str()));
    Must(ulibfs_chown(volume_, "/home", kOwner, kOwner));
    before_ = DescribeSecrets();
    Open(*owner_, "/locked", O_RDWR);
  }

  TrialResult Run(std::span<const uint8_t> input) {
    TrialResult result;
    const std::shared_ptr<Session> intruder = NewSession(kIntruder);
    Open(*intruder, "/tmp/own", O_RDWR | O_CREAT);
    Open(*intruder, "/tmp", O_RDONLY);
    Open(*intruder, "/locked", O_PATH);
    for (; input.size() >= sizeof(TrialStep); input = input.subspan(sizeof(TrialStep))) {
      // So that the decoder's buffers are full of what must not get out.
      ReadSecrets();
      TrialStep step{};
      std::memcpy(&step, input.data(), sizeof(step));
      const remote::Reply reply = Serve(*intruder, step);
      if (reply.error == 0) result.succeeded.insert(step.command.op);
      if (reply.error == EPROTO) result.malformed++;
      if (Leaks(*intruder, step, reply)) result.violation = "a reply has another user's bytes";
    }
    controller_.sessions.Empty(*intruder);
    Identity::Impersonate(&root_, {});
    Empty(Must(ulibfs_open(volume_, "/tmp", O_RDONLY, 0)));
    if (DescribeSecrets() != before_) result.violation = "another user's files have changed";
    ulibfs_service_info memory{};
    controller_.files.Describe(memory);
    if (memory.files_in_device != 1) result.violation = "an open file has outlived its client";
    return result;
  }

 private:
  std::shared_ptr<Session> NewSession(uint32_t user) {
    service::Account& account = controller_.accounts.Of(user);
    const Credentials who{user, user, {}};
    auto session = std::make_shared<Session>(UniqueFd(eventfd(0, EFD_CLOEXEC)),
                                             service::Peer{1, who}, account, service::Claim());
    session->ring_memory = Mapping::OfZeros(sizeof(remote::Ring)).Take();
    session->SetCaller(service::MakeCaller(*session, *session, {1, user, user}));
    return session;
  }

  static std::byte* DataOf(Session& session, const TrialStep& step) {
    return session.ring().DataOf(0, step.command.options).data();
  }

  remote::Reply Serve(Session& session, const TrialStep& step) {
    remote::Slot& slot = session.ring().slots[0];
    slot.command = step.command;
    for (const int text : {0, 1}) std::ranges::copy(step.texts[text], slot.texts[text].begin());
    std::memcpy(DataOf(session, step), step.data.data(), step.data.size());
    std::optional<service::Job> job;
    if (const auto refusal = decoder_.Admit(session, 0, job)) return *refusal;
    MSSDFS_CHECK(service::Decoder::IsReady(*job));
    const remote::Reply reply = decoder_.Run(*job, 0);
    controller_.lock_waits.Remove(session);
    return reply;
  }

  void Open(Session& session, std::string_view path, int flags) {
    TrialStep step{};
    step.command = remote::Encoded(request::Open{Target::Path(""), flags, 0644}).command;
    step.command.text_bytes[0] = path.copy(step.texts[0].data(), step.texts[0].size());
    MSSDFS_CHECK(Serve(session, step).error == 0);
  }

  void ReadSecrets() {
    TrialStep step{};
    step.command = remote::Encoded(request::Read{3, {&step, secrets_.size()}, 0}).command;
    const remote::Reply reply = Serve(*owner_, step);
    MSSDFS_CHECK(Leaks(*owner_, step, reply));
  }

  bool Leaks(Session& session, const TrialStep& step, const remote::Reply& reply) const {
    const std::string_view output(reinterpret_cast<char*>(DataOf(session, step)),
                                  std::max<size_t>(reply.output_bytes, secrets_.size()));
    // Not by memmem, from which the fuzzer would learn the secret and then write it itself.
    for (size_t at = 0; (at = output.find(kSecret[0], at)) != output.npos; at++) {
      if (Checksum(&output[at], std::min(kSecret.size(), output.size() - at)) == secret_sum_)
        return true;
    }
    return false;
  }

  // Takes the descriptor.
  void Empty(int directory) {
    DIR* stream = ulibfs_fdopendir(volume_, directory);
    while (const dirent* entry = ulibfs_readdir(volume_, stream)) {
      const std::string_view name = entry->d_name;
      if (name == "." || name == "..") continue;
      const bool is_directory = entry->d_type == DT_DIR;
      if (is_directory) Empty(Must(ulibfs_openat(volume_, directory, name.data(), O_RDONLY, 0)));
      Must(ulibfs_unlinkat(volume_, directory, name.data(), is_directory ? AT_REMOVEDIR : 0));
    }
    Must(ulibfs_closedir(volume_, stream));
  }

  std::string DescribeSecrets() const {
    std::string text;
    for (const char* path : {"/home", "/home/secret", "/locked"}) {
      struct stat status = {};
      std::string bytes(2 * secrets_.size(), '\0');
      const int fd = ulibfs_open(volume_, path, O_RDONLY, 0);
      ulibfs_fstat(volume_, fd, &status);
      ulibfs_read(volume_, fd, bytes.data(), secrets_.size());
      ulibfs_fgetxattr(volume_, fd, "user.a", &bytes[secrets_.size()], secrets_.size());
      ulibfs_close(volume_, fd);
      text += fmt::format("{} {} {} {} {} {}", status.st_mode, status.st_uid, status.st_nlink,
                          status.st_size, status.st_mtim.tv_nsec, bytes);
    }
    return text;
  }

  static std::string Repeated(std::string_view text, int times) {
    std::string all;
    while (times-- > 0) all += text;
    return all;
  }

  const Identity::Ids root_{};
  const std::string secrets_ = Repeated(kSecret, 600);
  const uint64_t secret_sum_ = Checksum(kSecret.data(), kSecret.size());
  ulibfs_volume* const volume_ = MountScratch();
  service::Controller controller_{Engine::Of(volume_),
                                  service::Controller::SizesFor(256 * kKiB, kPageBytes),
                                  Mapping::OfZeros(kPageBytes).Take(), 64, 1};
  service::Decoder decoder_{controller_, Mapping::OfZeros(service::Decoder::kBufferBytes).Take()};
  const std::shared_ptr<Session> owner_;
  std::string before_;
};

}  // namespace

TrialResult RunDecoderTrial(std::span<const uint8_t> input) {
  static Testbed* const testbed = new Testbed;
  return testbed->Run(input);
}

}  // namespace mssdfs
