/* Runs an Uno's ELF file under simavr, with its UART on a pty whose name is the first line of
 * stdout. PWM pin 3 is wired to A0 through an ideal filter. The board starts when a host opens
 * the pty, never runs ahead of real time, and ends when the host leaves or stdin closes. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include <simavr/avr_adc.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { CLOCK_HZ = 16000000, SUPPLY_MV = 5000, SLICE_US = 500, BOOT_DELAY_US = 200000 };
enum { PORTD = 0x2B, PIN3_BIT = 1 << 3, TCCR2A = 0xB0, PWM_ON_BIT = 1 << 5, OCR2B = 0xB4 };

static int master;
static int uart_has_room = 1;

static void die(const char *what) {
  perror(what);
  exit(1);
}

static void on_output(avr_irq_t *irq, uint32_t value, void *unused) {
  const uint8_t byte = value;
  /* A byte that the host has no room for is lost, as on a real line. */
  if (write(master, &byte, 1) < 0) return;
}

static void on_flow_control(avr_irq_t *irq, uint32_t value, void *has_room) {
  uart_has_room = has_room != NULL;
}

static void open_pty(void) {
  master = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK);
  if (master < 0 || grantpt(master) || unlockpt(master)) die("pty");
  const int slave = open(ptsname(master), O_RDWR | O_NOCTTY);
  struct termios settings;
  if (slave < 0 || tcgetattr(slave, &settings)) die("pty slave");
  cfmakeraw(&settings);
  tcsetattr(slave, TCSANOW, &settings);
  close(slave);
  printf("%s\n", ptsname(master));
  fflush(stdout);
}

static int hung_up(int descriptor) {
  struct pollfd watched = {.fd = descriptor};
  return poll(&watched, 1, 0) > 0;
}

static long long now_us(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1000000LL + now.tv_nsec / 1000;
}

static avr_irq_t *uart(avr_t *avr, int which) {
  return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), which);
}

static avr_t *load_board(const char *path) {
  static elf_firmware_t firmware;
  avr_t *avr = avr_make_mcu_by_name("atmega328p");
  if (!avr || elf_read_firmware(path, &firmware)) die(path);
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  avr->frequency = CLOCK_HZ;
  avr->vcc = avr->avcc = avr->aref = SUPPLY_MV;
  uint32_t no_console_no_sleep = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_console_no_sleep);
  avr_irq_register_notify(uart(avr, UART_IRQ_OUTPUT), on_output, NULL);
  avr_irq_register_notify(uart(avr, UART_IRQ_OUT_XON), on_flow_control, avr);
  avr_irq_register_notify(uart(avr, UART_IRQ_OUT_XOFF), on_flow_control, NULL);
  return avr;
}

static uint32_t pin3_millivolts(const avr_t *avr) {
  if (avr->data[TCCR2A] & PWM_ON_BIT) return avr->data[OCR2B] * SUPPLY_MV / 255;
  return avr->data[PORTD] & PIN3_BIT ? SUPPLY_MV : 0;
}

static void run_slice(avr_t *avr) {
  uint8_t byte;
  while (uart_has_room && read(master, &byte, 1) == 1)
    avr_raise_irq(uart(avr, UART_IRQ_INPUT), byte);
  avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), pin3_millivolts(avr));
  const avr_cycle_count_t end = avr->cycle + CLOCK_HZ / 1000000 * SLICE_US;
  while (avr->cycle < end) {
    const int state = avr_run(avr);
    if (state == cpu_Done || state == cpu_Crashed) die("the board stopped");
  }
}

int main(int argc, char **argv) {
  if (argc != 2) return fprintf(stderr, "usage: %s SKETCH.elf\n", argv[0]), 2;
  open_pty();
  dup2(STDERR_FILENO, STDOUT_FILENO); /* simavr chats on stdout */
  avr_t *avr = load_board(argv[1]);
  while (hung_up(master) && !hung_up(STDIN_FILENO)) usleep(2000);
  usleep(BOOT_DELAY_US);
  long long due_us = now_us();
  while (!hung_up(master) && !hung_up(STDIN_FILENO)) {
    run_slice(avr);
    due_us += SLICE_US;
    const long long ahead_us = due_us - now_us();
    /* Time lost to a busy machine is not made up: a sprint would give the host no time to answer. */
    if (ahead_us > 0) usleep(ahead_us);
    else if (ahead_us < -SLICE_US) due_us = now_us();
  }
  return 0;
}
