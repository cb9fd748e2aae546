/* The yardstick that only copies: relay FROM_PORT TO_PORT, on loopback. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>

enum { BATCH = 1024, SLOT = 2048 };
static char buffers[BATCH][SLOT];
static struct iovec vectors[BATCH];
static struct mmsghdr messages[BATCH];

static struct sockaddr *loopback(const char *port) {
    static struct sockaddr_in address = {.sin_family = AF_INET};
    address.sin_port = htons(atoi(port));
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    return (struct sockaddr *)&address;
}

int main(int argc, char **argv) {
    int in = socket(AF_INET, SOCK_DGRAM, 0), out = socket(AF_INET, SOCK_DGRAM, 0), size = 8 << 20;
    if (setsockopt(in, SOL_SOCKET, SO_RCVBUFFORCE, &size, sizeof size))
        setsockopt(in, SOL_SOCKET, SO_RCVBUF, &size, sizeof size);
    if (argc != 3 || bind(in, loopback(argv[1]), sizeof(struct sockaddr_in))
        || connect(out, loopback(argv[2]), sizeof(struct sockaddr_in)))
        return 2;
    for (int i = 0; i < BATCH; i++) {
        vectors[i] = (struct iovec){buffers[i], SLOT};
        messages[i].msg_hdr = (struct msghdr){.msg_iov = &vectors[i], .msg_iovlen = 1};
    }
    fputs("ready\n", stderr);
    for (;;) {
        int count = recvmmsg(in, messages, BATCH, MSG_WAITFORONE, NULL);
        for (int i = 0; i < count; i++) vectors[i].iov_len = messages[i].msg_len;
        for (int done = 0; done < count;) {
            int sent = sendmmsg(out, messages + done, count - done, 0);
            if (sent < 0 && errno != ECONNREFUSED) return 1;
            done += sent > 0 ? sent : 0;
        }
        for (int i = 0; i < count; i++) vectors[i].iov_len = SLOT;
    }
}
