// Stands in for a `syscall` instruction, so it may change only %rax, %rcx, %r11 and the flags.
//
//   %rcx  the end of that instruction in the C library, which an unwinder takes for the caller
//   %r11  where to go on; a `syscall` instruction comes just before it
#include <asm/errno.h>

#include "ulibfs/preload/patch/entry.h"

#define RED_ZONE 128

	.text
	.p2align 6
	.globl	mssdfs_entry
	.hidden	mssdfs_entry
	.type	mssdfs_entry, @function
mssdfs_entry:
	.cfi_startproc
	.cfi_def_cfa %rsp, 0
	.cfi_register %rip, %rcx
	lea	-RED_ZONE-16(%rsp), %rsp
	.cfi_def_cfa_offset RED_ZONE+16
	mov	%rcx, 8(%rsp)
	.cfi_offset %rip, -RED_ZONE-8
	mov	%r11, (%rsp)

	mov	%eax, %eax		// the kernel reads no more of the number
	cmp	$MSSDFS_CALL_LIMIT, %eax
	jae	.Lunknown
	lea	mssdfs_filters(%rip), %r11
	cmpb	$MSSDFS_FILTER_DESCRIPTOR, (%r11,%rax)
	jb	.Lkernel
	ja	.Ldispatch
	mov	%edi, %ecx
	cmp	$MSSDFS_DESCRIPTOR_LIMIT, %ecx
	jae	.Ldispatch
	lea	mssdfs_slots(%rip), %r11
	cmpl	$0, (%r11,%rcx,4)
	jne	.Ldispatch
.Lkernel:
	syscall
.Ldone:
	mov	(%rsp), %r11
	mov	8(%rsp), %rcx		// a signal may overwrite the slot once it is given up
	.cfi_remember_state
	.cfi_register %rip, %rcx
	lea	RED_ZONE+16(%rsp), %rsp
	.cfi_def_cfa_offset 0
	jmp	*%r11
	.cfi_restore_state

.Lunknown:
	mov	$-ENOSYS, %rax
	jmp	.Ldone

.Ldispatch:
	mov	$MSSDFS_NOT_ASKED, %ecx
.Ldispatch_with_answer:
	push	%rbp
	.cfi_adjust_cfa_offset 8
	.cfi_rel_offset %rbp, 0
	mov	%rsp, %rbp
	.cfi_def_cfa_register %rbp
	// A Call.
	push	16(%rbp)
	.irp	register, rcx, rax, r9, r8, r10, rdx, rsi, rdi
	push	%\register
	.endr
	mov	%rsp, %rdi
	sub	$16*16, %rsp
	and	$-16, %rsp
	.irp	n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
	movaps	%xmm\n, 16*\n(%rsp)
	.endr
	call	mssdfs_dispatch
	.irp	n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
	movaps	16*\n(%rsp), %xmm\n
	.endr
	lea	-9*8(%rbp), %rsp
	.irp	register, rdi, rsi, rdx, r10, r8, r9, rcx
	pop	%\register
	.endr
	leave
	.cfi_def_cfa %rsp, RED_ZONE+16
	.cfi_restore %rbp
	lea	-MSSDFS_TO_KERNEL_WATCHED(%rax), %r11
	cmp	$MSSDFS_TO_KERNEL-MSSDFS_TO_KERNEL_WATCHED, %r11
	ja	.Ldone
	je	.Lpass
	cmp	$MSSDFS_TO_KERNEL_WATCHED, %rax
	je	.Lwatch
	// A call that changes the stack must be made with nothing of ours on it.
	subq	$2, (%rsp)
	mov	%rcx, %rax
	jmp	.Ldone
.Lpass:
	mov	%rcx, %rax
	jmp	.Lkernel

	// The failures are those of IsNotFound. The number waits in our own red zone.
.Lwatch:
	mov	%rcx, -8(%rsp)
	mov	%rcx, %rax
	syscall
	cmp	mssdfs_final_failure(%rip), %rax
	je	.Ldone
	.irp	failure, ENOENT, ENXIO, ENOTDIR
	cmp	$-\failure, %rax
	je	.Lfailed
	.endr
	jmp	.Ldone
.Lfailed:
	mov	%rax, %rcx
	mov	-8(%rsp), %rax
	jmp	.Ldispatch_with_answer
	.cfi_endproc
	.size	mssdfs_entry, .-mssdfs_entry

	.section .note.GNU-stack, "", @progbits
