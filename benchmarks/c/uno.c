/* Runs board.c's ELF file under simavr, as fast as it goes. GPIOR2 reads stdin and GPIOR1 writes
 * stdout. At the end, stderr gets the most cycles and stack bytes used while GPIOR0 was 1. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <simavr/sim_io.h>

enum { GPIOR0 = 0x3E, GPIOR1 = 0x4A, GPIOR2 = 0x4B };
enum { RET = 0x9508, POP = 0x900F, POP_MASK = 0xFE0F };

static FILE *replies;
static avr_cycle_count_t started, most_cycles;
static int top, most_stack;

static int stack_pointer(const avr_t *avr) { return avr->data[R_SPH] << 8 | avr->data[R_SPL]; }

static uint8_t on_read(avr_t *avr, avr_io_addr_t address, void *unused) {
  fflush(replies);
  const int byte = getchar();
  if (byte != EOF) return byte;
  fprintf(stderr, "%llu %d\n", (unsigned long long)most_cycles, most_stack);
  exit(0);
}

static void on_write(avr_t *avr, avr_io_addr_t address, uint8_t value, void *unused) {
  if (address == GPIOR1) {
    fputc(value, replies);
  } else if (value) {
    started = avr->cycle;
    top = stack_pointer(avr);
  } else {
    if (avr->cycle - started > most_cycles) most_cycles = avr->cycle - started;
    top = 0;
  }
}

int main(int argc, char **argv) {
  static elf_firmware_t firmware;
  replies = fdopen(dup(STDOUT_FILENO), "wb");
  if (!freopen("/dev/null", "w", stdout)) return 1; /* simavr chats there */
  avr_t *avr = avr_make_mcu_by_name("atmega328p");
  if (argc != 2 || !avr || elf_read_firmware(argv[1], &firmware)) return 2;
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  avr_register_io_read(avr, GPIOR2, on_read, NULL);
  avr_register_io_write(avr, GPIOR0, on_write, NULL);
  avr_register_io_write(avr, GPIOR1, on_write, NULL);
  for (int state = cpu_Running; state != cpu_Done && state != cpu_Crashed; state = avr_run(avr)) {
    /* The pointer is changed a half at a time, so it is believed only at a pop or a return. */
    const int opcode = avr->flash[avr->pc] | avr->flash[avr->pc + 1] << 8;
    const int is_settled = opcode == RET || (opcode & POP_MASK) == POP;
    if (is_settled && top - stack_pointer(avr) > most_stack) most_stack = top - stack_pointer(avr);
  }
  return 1;
}
