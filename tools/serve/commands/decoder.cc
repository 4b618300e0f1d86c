#include "tools/serve/commands/decoder.h"

#include <algorithm>

namespace mssdfs::service {
namespace {

using remote::Command;
using Order = Rule::Order;
using Rules = std::array<const Rule*, static_cast<size_t>(remote::Op::kCount)>;

Rules CollectRules() {
  Rules rules{};
  for (const auto some :
       {DataRules(), DescriptorRules(), LockRules(), NameRules(), VolumeRules()}) {
    for (const Rule& rule : some) rules[static_cast<size_t>(rule.op)] = &rule;
  }
  MSSDFS_CHECK(std::ranges::count(rules, nullptr) == 0);
  return rules;
}

// The barrier keeps the compiler from reading the ring again in place of the copy.
void CopyOnce(void* to, const void* from, size_t bytes) {
  std::memcpy(to, from, bytes);
  asm volatile("" : : "r"(to) : "memory");
}

Result<const Rule*> Check(const Command& command, size_t buffer_bytes) {
  static const Rules rules = CollectRules();
  if (command.op >= remote::Op::kCount) return Error{EPROTO, "the command is unknown"};
  for (const uint16_t bytes : command.text_bytes) {
    if (bytes > remote::kMaxTextBytes && bytes != remote::kNullText) {
      return Error{EPROTO, "the command's path is longer than its slot"};
    }
  }
  if (std::max(command.input_bytes, command.output_room) > buffer_bytes) {
    return Error{EPROTO, "the command's data is longer than its buffer"};
  }
  const Rule* rule = rules[static_cast<size_t>(command.op)];
  const auto fits = [](uint32_t given, uint32_t wanted) {
    return wanted == Rule::kAnySize || given == wanted;
  };
  if (!fits(command.input_bytes, rule->input_bytes) ||
      !fits(command.output_room, rule->output_bytes)) {
    return Error{EPROTO, "the command's data has the wrong size"};
  }
  return rule;
}

// Under the session's mutex. A number that is not open becomes one that the engine has not open,
// since only the engine knows whether the call looks at it.
int Translate(Session& session, int fd, std::shared_ptr<ServedFile>& file) {
  if (fd < 0) return fd;
  const Descriptors::Entry* entry = session.descriptors.For(fd).Find(fd);
  if (entry == nullptr) return INT_MAX;
  file = entry->file;
  return file->handle().fd;
}

// One that its descriptor does not allow stays out, and the engine says why.
bool EntersQueue(const Job& job) {
  if (job.file == nullptr) return false;
  const Order order = job.rule.order;
  return order == Order::kLooks || (order == Order::kReads && job.file->handle().readable()) ||
         (order == Order::kWrites && job.file->handle().writable());
}

remote::Reply Refuse(remote::Slot& slot, Error error) {
  const size_t bytes = std::string_view(Describe(error)).copy(slot.cause.data(), slot.cause.size());
  remote::Reply reply{};
  reply.error = error.code;
  reply.cause_bytes = bytes;
  return reply;
}

}  // namespace

std::optional<remote::Reply> Decoder::Admit(Session& session, uint32_t slot,
                                            std::optional<Job>& job) {
  remote::Slot& shared = session.ring().slots[slot];
  Command command;
  CopyOnce(&command, &shared.command, sizeof(command));
  const std::span<std::byte> data = session.ring().DataOf(slot, command.options);
  const Result<const Rule*> rule = Check(command, data.size());
  if (!rule.ok()) return Refuse(shared, rule.error());
  const bool bulk = (command.options & remote::kInBulk) != 0;
  const uint32_t unused = bulk ? 0 : remote::kSlotDataBytes - data.size();
  const Status reached = session.Reach(bulk ? remote::kSlots : slot,
                                       unused + std::max(command.input_bytes, command.output_room));
  if (!reached.ok()) return Refuse(shared, reached.error());
  for (uint32_t at = 0; at < std::min(command.input_bytes, remote::kPrefetchedBytes);
       at += kLineBytes) {
    __builtin_prefetch(&data[at]);
  }

  job.emplace(Job{controller_, session, **rule, command});
  {
    const std::lock_guard lock(session.mutex);
    job->caller = session.caller;
    job->fd = Translate(session, command.fd, job->file);
    job->other_fd = Translate(session, command.other_fd, job->other_file);
  }
  if (!EntersQueue(*job)) return {};
  job->queue = &controller_.files.QueueOf(job->file->record());
  job->place = job->queue->Join();
  return {};
}

const char* Decoder::CopyText(const remote::Slot& slot, size_t index, uint16_t bytes) {
  if (bytes == remote::kNullText) return nullptr;
  CopyOnce(texts_[index].data(), slot.texts[index].data(), bytes);
  texts_[index][bytes] = '\0';
  return texts_[index].data();
}

Value Decoder::Execute(Job& job, const remote::Slot& slot, const std::byte* data) try {
  const Command& command = job.command;
  Identity::Host(&job.caller->guests[job.has(remote::kGrafted) ? 1 : 0], command.umask);
  job.path = CopyText(slot, 0, command.text_bytes[0]);
  job.other_text = CopyText(slot, 1, command.text_bytes[1]);
  if (job.queue != nullptr && job.rule.order == Order::kWrites) {
    FileRecord& record = job.file->record();
    record.status_version = FileRecord::kUnknown;
    job.queue->CountWrite();
    if (command.op == remote::Op::kWrite && !job.has(remote::kNullInput)) {
      if (const int64_t done = TRY(WriteFromRing(job, data)); done != 0) return done;
    }
    if (command.input_bytes != 0) {
      job.data = controller_.files.JournalFor(record, *job.queue, command.input_bytes);
    }
  }
  if (job.data == nullptr) job.data = buffer_.data();
  if (!job.has(remote::kNullInput)) CopyOnce(job.data, data, command.input_bytes);
  if (job.rule.order != Order::kChanges) return job.rule.run(job);
  const std::lock_guard changing(controller_.merges);
  return job.rule.run(job);
} catch (const std::bad_alloc&) {
  return Error{ENOMEM, "the service is out of memory"};
}

remote::Reply Decoder::Run(Job& job, uint32_t slot) {
  remote::Ring& ring = job.session.ring();
  remote::Slot& shared = ring.slots[slot];
  std::byte* data = ring.DataOf(slot, job.command.options).data();
  if (job.file != nullptr) job.reply.inode = Raw(job.file->handle().inode);
  if (job.other_file != nullptr) job.reply.other_inode = Raw(job.other_file->handle().inode);
  const Value value = Execute(job, shared, data);
  Identity::Host(nullptr, 0);
  if (job.queue != nullptr) {
    job.reply.version = job.queue->writes();
    job.queue->Leave(job.place);
  }
  if (job.rule.order == Order::kChanges) controller_.engine.NoteChange();
  if (!value.ok()) return Refuse(shared, value.error());

  // The engine never writes into the ring: a read that loses a race copies pages that have become
  // another file's, before it notices and starts again.
  if (job.has(remote::kNullOutput)) job.reply.output_bytes = 0;
  MSSDFS_CHECK(job.reply.output_bytes <= job.command.output_room);
  std::copy_n(job.data, job.reply.output_bytes, data);
  job.reply.value = *value;
  return job.reply;
}

}  // namespace mssdfs::service
